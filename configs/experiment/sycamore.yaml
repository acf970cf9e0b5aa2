# @package _global_
defaults:
  - /data: device

basis: X
finetune:
  epochs: 10
  lr_scale: 0.1
  held_out: 0.1
  patience: 4
  max_time: null
