# @package _global_
defaults:
  - /model: paper_by_distance
  - /optimizer: lion

by_distance:
  d7: {width: 384, layers: 6, gate_width: 1280}
data:
  rounds: [10, 20, 30, 45, 60, 90, 120]
  p: [0.001, 0.0015, 0.002, 0.003, 0.005, 0.007, 0.01]
  validation_rounds: 120
  batch_size: 256
  masking: 0.8
  curriculum: [[0, 30], [500000, 60], [1000000, 120]]
trainer:
  max_steps: 3000000
validation:
  checks: 60
  keep_all: true
