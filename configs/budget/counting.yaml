# @package _global_
# The paper's architecture, trained to count errors, for long shots on one core.
defaults:
  - /model: paper_small
  - /optimizer: muon

threads: 1
model:
  width: 96
  layers: 5
  gate_width: 96
  state: 16
optimizer:
  lr: 0.004
  matrix_lr: 0.006
  momentum: 0.9
data:
  easy_share: 1.0
  batch_defects: 2000
loss:
  count: true
  partners: 1.0
trainer:
  max_time: null
validation:
  select: last
  keep_all: true
