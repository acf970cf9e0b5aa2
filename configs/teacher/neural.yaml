decoder: neural
options: {}
soft: true
file: null
