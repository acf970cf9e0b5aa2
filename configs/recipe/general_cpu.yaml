# @package _global_
defaults:
  - /model: default
  - /optimizer: muon

model:
  tables: general
data:
  batch_size: 2048
  batch_defects: 8000
  easy_share: 0.02
  count_draws: true
validation:
  shots: 80000
  checks: 8
trainer:
  max_time: "00:01:20:00"
