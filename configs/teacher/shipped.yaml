# The quickest shipped network for the circuit. A recipe names it by distance.
decoder: neural
options:
  checkpoint: ${oc.select:by_distance.d${distance}.teacher,general_fast}
soft: true
file: null
