defaults:
  - default

# About 7.5M weights. The gate is two thirds of five times the width, which gives its three
# matrices the weights of a plain layer widened five times.
width: 320
layers: 4
gate_width: 1072
features: paper
embedder: mlp
pair_hops: 0
scan: true
both_directions: false
expand: 2
state: 16
conv: 4
readout: resblock
dropout: 0.1
