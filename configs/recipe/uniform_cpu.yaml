# @package _global_
defaults:
  - /model: default
  - /optimizer: muon

data:
  p: [0.001, 0.002, 0.003, 0.004, 0.004, 0.005, 0.005]
