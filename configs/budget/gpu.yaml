# @package _global_
# The paper's architecture with under 2 million weights, all trained, for minutes on a GPU.
defaults:
  - /model: paper_small
  - /optimizer: soap
  - override /teacher: shipped

threads: 1
sharp_start: true
model:
  width: 192
  layers: 6
  gate_width: 256
loss:
  errors: true
data:
  boundaries: logical
  batch_size: 4096
  batch_defects: 30000
  easy_share: 1.0
trainer:
  max_time: "00:00:09:00"
validation:
  checks: 12
  select: last
