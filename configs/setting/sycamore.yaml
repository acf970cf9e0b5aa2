# @package _global_
basis: X
finetune:
  epochs: 10
  lr_scale: 0.1
