# @package _global_
data:
  noise: uniform
  rounds: ${distance}
  p: [0.001, 0.002, 0.003, 0.004, 0.005]
  validation_rounds: ${distance}
  validation_p: 0.003
validation:
  shots: 200000
