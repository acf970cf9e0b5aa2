defaults:
  - paper

# About 130,000 weights.
width: 64
layers: 3
gate_width: 128
expand: 1
state: 8
dropout: 0.0
