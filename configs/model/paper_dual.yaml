defaults:
  - paper

readout: dual_mlp
