# @package _global_
defaults:
  - /model: paper_small
  - /optimizer: muon

optimizer:
  lr: 0.005
model:
  readout: mlp
data:
  p: [0.002, 0.003, 0.004, 0.005]
trainer:
  max_steps: 4000
