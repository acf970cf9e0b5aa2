# @package _global_
defaults:
  - /model: default
  - /optimizer: muon

data:
  rounds: [1, 2, 3, 5, 7, 9, 12]
  p: [0.001, 0.0015, 0.002, 0.002, 0.0025, 0.003, 0.003, 0.004, 0.005]
  validation_rounds: 30
  validation_p: 0.002
