# @package _global_
defaults:
  - /model: tanner
  - /optimizer: muon

optimizer:
  lr: 0.004
  matrix_lr: 0.01
  momentum: 0.9
finetune:
  lr_scale: 0.1
validation:
  checks: 4
