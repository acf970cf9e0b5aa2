# @package _global_
# Long shots fail often enough for the sampled errors to teach all.
teacher: null
# Two layers more, to add up the count and take its parity.
model:
  width: 160
  layers: 8
  gate_width: 256
data:
  # A length is drawn in proportion to its rounds, and to how often it is listed.
  rounds: [5, 12, 25, 25, 50, 80, 120, 120, 120]
  p: [0.0015, 0.002]
  validation_rounds: 120
# In bfloat16 the times of 120 rounds run together.
tf32: true
trainer:
  precision: 32-true
validation:
  shots: 6000
