# @package _global_
by_distance:
  d5:
    teacher: uniform_d5_${basis}
model:
  readout: mlp
data:
  p: [0.003, 0.004, 0.005]
  prefixes: 8
