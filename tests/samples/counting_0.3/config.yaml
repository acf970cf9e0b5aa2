circuit: null
shots: null
flips: null
measurements: null
sweep: null
shots_format: b8
distance: 3
basis: Z
seed: 0
output: counting_0.3
init: null
resume: false
threads: 1
backend: auto
compile: false
tf32: false
data:
  batch_size: 128
  batch_defects: 2000
  part_defects: null
  easy_share: 1.0
  count_draws: false
  masking: 0.0
  boundaries: nearest
  temperature: 1.0
  prefixes: 0
  curriculum: []
  loop_repeats: 6
  workers: 0
  code: surface
  noise: si1000
  validation_p: 0.0015
  rounds:
  - 3
  - 6
  p: 0.004
  validation_rounds: 6
loss:
  partners: 1.0
  count: true
device_noise:
  leakage: 0.0
  leakage_lifetime: 5.0
  leakage_transport: 0.0
  bursts: 0.0
  burst_strength: 0.04
  burst_lifetime: 3.0
  drift: 0.0
  drift_lifetime: null
  fit: false
specialise:
  general: true
  lr_scale: 0.1
finetune:
  epochs: 6
  lr_scale: 0.4
  held_out: 0.1
  patience: 4
  max_time: null
  sites: true
  select: null
  ensemble: []
validation:
  shots: 200
  checks: 1
  patience: null
  select: last
  keep_all: false
  save_seconds: 60
trainer:
  max_time: null
  max_steps: 300
  accelerator: auto
  devices: 1
  num_nodes: 1
  precision: 32-true
  gradient_clip_val: 1.0
  log_every_n_steps: 20
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
  name: logs
model:
  tables: auto
  width: 48
  layers: 2
  gate_width: 16
  features: paper
  embedder: mlp
  pair_hops: 0
  scan: true
  both_directions: false
  expand: 1
  state: 4
  conv: 4
  readout: resblock
  link_width: 32
  link_rounds: 4
  window: 9
  dropout: 0.0
  triage: false
optimizer:
  name: muon
  lr: 0.004
  matrix_lr: 0.02
  momentum: 0.9
  weight_decay: 0.01
  schedule: linear
  warmup_steps: 30
  ema_decay: null
  ema_warmup: true
  length_cap: null
