# @package _global_
data:
  noise: depolarizing
  rounds: 1
  p: [0.01, 0.05, 0.10, 0.15]
  validation_rounds: 1
  validation_p: 0.10
