# @package _global_
defaults:
  - /model: default
  - /optimizer: muon

model:
  tables: general
data:
  batch_size: 2048
  batch_defects: 10000
  easy_share: 0.02
  count_draws: true
optimizer:
  lr: 0.015
  matrix_lr: 0.004
validation:
  shots: 80000
  checks: 4
trainer:
  max_time: "00:00:52:00"
