# @package _global_
defaults:
  - /model: paper
  - /optimizer: lion

data:
  batch_size: 256
  masking: 0.8
  curriculum: [[0, 9], [150000, 17], [300000, 25]]
trainer:
  max_steps: 1000000
validation:
  checks: 20
  keep_all: true
