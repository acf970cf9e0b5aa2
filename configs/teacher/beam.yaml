decoder: beam
options: {}
soft: false
file: null
