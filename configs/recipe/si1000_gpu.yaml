# @package _global_
by_distance:
  d5:
    teacher: si1000_d5_${basis}
model:
  state: 16
data:
  rounds: [3, 6, 12, 25, 50, 80, 120, 120]
  p: [0.0015, 0.002, 0.0025]
  validation_rounds: 120
  easy_share: 1.0
  temperature: 1.5
  prefixes: 32
  curriculum: [[0, 6], [1000, 12], [3000, 25], [7000, 50], [11000, 120]]
validation:
  shots: 6000
