# @package _global_
data:
  # A length is drawn in proportion to its rounds, and to how often it is listed.
  rounds: [4, 7, 11, 16, 20, 25, 25, 25, 25, 25, 25, 33, 44, 58, 75, 95, 120, 120]
  p: [0.0015, 0.002, 0.0025]
  validation_rounds: 120
trainer:
  max_steps: 48000
validation:
  shots: 3000
  checks: 16
