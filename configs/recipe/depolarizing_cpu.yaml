# @package _global_
defaults:
  - /model: default
  - /optimizer: muon

data:
  p: [0.05, 0.08, 0.10, 0.10, 0.12, 0.15]
