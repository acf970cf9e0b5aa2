# @package _global_
defaults:
  - /model: paper_small
  - /optimizer: muon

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
trainer:
  max_steps: 24000
validation:
  shots: 6000
  checks: 6
# Real shots do not tell which errors made them.
finetune:
  epochs: 0
