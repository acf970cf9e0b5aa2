# @package _global_
by_distance:
  d5: {teacher: depolarizing_d5}
  d7: {teacher: depolarizing_d7}
  d9: {teacher: depolarizing_d9}
  d11: {teacher: depolarizing_d11}
model:
  readout: dual_mlp
data:
  # A shot with few defects at a low rate teaches little, and its batch would be small.
  p: [0.06, 0.10, 0.10, 0.13]
  temperature: 2.0
  repeats: 3
validation:
  shots: 20000
