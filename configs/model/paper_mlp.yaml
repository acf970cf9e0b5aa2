defaults:
  - paper

readout: mlp
