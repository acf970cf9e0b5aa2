# @package _global_
defaults:
  - /model: paper_small
  - /optimizer: muon

optimizer:
  lr: 0.005
  momentum: 0.9
data:
  rounds: [3, 6, 12, 25, 50, 80, 120, 120]
  p: [0.001, 0.0015, 0.002]
  validation_rounds: 120
  easy_share: 1.0
  temperature: 1.5
  prefixes: 32
  curriculum: [[0, 6], [300, 12], [1200, 25], [4000, 50], [9000, 120]]
trainer:
  max_steps: 24000
validation:
  shots: 3000
  checks: 12
