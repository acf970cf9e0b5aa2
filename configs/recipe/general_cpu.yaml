# @package _global_
defaults:
  - /model: default
  - /optimizer: muon

model:
  tables: general
data:
  batch_size: 2048
  batch_defects: 7000
  easy_share: 0.02
  count_draws: true
optimizer:
  lr: 0.015
  matrix_lr: 0.004
validation:
  shots: 60000
  checks: 3
trainer:
  max_time: "00:00:44:00"
