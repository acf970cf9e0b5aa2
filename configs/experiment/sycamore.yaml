# @package _global_
defaults:
  - /data: device

basis: X
finetune:
  epochs: 10
  lr_scale: 0.1
