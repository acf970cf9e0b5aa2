decoder: maxsat
options: {}
soft: false
file: null
