circuit: null
distance: 3
basis: Z
seed: 0
output: run_v1
init: null
resume: false
threads: 1
backend: auto
data:
  batch_size: 4
  batch_defects: 3000
  easy_share: 0.05
  masking: 0.0
  curriculum: []
  loop_repeats: 6
  workers: 0
  code: surface
  noise: si1000
  rounds:
  - 3
  - 6
  p: 0.004
  validation_rounds: 6
  validation_p: 0.002
validation:
  shots: 200
  checks: 2
  patience: null
  keep_all: false
  save_seconds: 60
trainer:
  max_time: null
  max_steps: 6
  accelerator: cpu
  devices: 1
  num_nodes: 1
  precision: 32-true
  gradient_clip_val: 1.0
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
  name: logs
teacher:
  decoder: tesseract
  options:
    preset: short_beam
  soft: true
  file: run_v1/labels.db
model:
  width: 16
  layers: 1
  gate_width: 16
  features: relative
  embedder: linear
  pair_hops: 1
  scan: false
  both_directions: true
  expand: 1
  state: 8
  conv: 0
  readout: pairing
  link_width: 16
  link_rounds: 4
  window: 9
  dropout: 0.0
optimizer:
  name: muon
  lr: 0.03
  matrix_lr: 0.008
  weight_decay: 0.01
  schedule: linear
  warmup_steps: 30
  ema_decay: null
  length_cap: null
