# @package _global_
by_distance:
  d5:
    teacher: uniform_d5_${basis}
model:
  readout: mlp
data:
  # Hard shots are rare at low rates.
  p: [0.003, 0.005, 0.005, 0.006]
  temperature: 2.0
  repeats: 2
validation:
  shots: 60000
