# @package _global_
# The paper's architecture with a million weights, all trained, for minutes on a GPU and 16 cores.
defaults:
  - /model: paper_small
  - /optimizer: muon
  - override /teacher: shipped

threads: 1
model:
  width: 128
  layers: 6
  gate_width: 256
optimizer:
  lr: 0.003
  matrix_lr: 0.006
  momentum: 0.9
  warmup_steps: 200
data:
  boundaries: logical
  batch_size: 4096
  batch_defects: 30000
  temperature: 2.0
  repeats: 3
  workers: 15
trainer:
  max_time: "00:00:07:00"
validation:
  checks: 5
