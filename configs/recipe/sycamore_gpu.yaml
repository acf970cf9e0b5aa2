# @package _global_
# Long shots fail often enough for the sampled errors to teach all.
teacher: null
model:
  width: 160
  layers: 8
  gate_width: 256
finetune:
  epochs: 2
  lr_scale: 0.05
  select: loss
