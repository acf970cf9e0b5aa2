defaults:
  - paper

# About 16M weights: the paper's model for SI1000 at distance 7.
width: 384
layers: 6
gate_width: 1280
