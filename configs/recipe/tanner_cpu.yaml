# @package _global_
defaults:
  - /model: tanner
  - /optimizer: muon

optimizer:
  lr: 0.004
  matrix_lr: 0.006
specialise:
  lr_scale: 0.25
validation:
  checks: 4
