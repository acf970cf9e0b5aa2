decoder: tesseract
options:
  preset: short_beam
soft: true
file: null
