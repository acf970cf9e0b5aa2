# @package _global_
defaults:
  - /model: paper_small
  - /optimizer: muon

optimizer:
  lr: 0.005
data:
  rounds: [3, 6, 12, 25, 50, 80, 120, 120]
  p: [0.001, 0.0015, 0.002]
  validation_rounds: 120
  easy_share: 0.3
  curriculum: [[0, 6], [600, 12], [1500, 25], [3000, 50], [5000, 120]]
trainer:
  max_steps: 10000
validation:
  shots: 3000
  checks: 14
