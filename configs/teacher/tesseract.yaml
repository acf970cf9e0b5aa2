decoder: tesseract
options: {}
soft: true
file: null
