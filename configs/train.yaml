# `smd train --keys` explains every key.
defaults:
  - _self_
  - trainer: default
  - logger: csv
  - teacher: null
  - callbacks: null
  # An experiment picks its setting: its noise and its rates.
  - setting: si1000
  - budget: cpu
  # A setting's model, optimizer and schedule at the chosen budget.
  - recipe: ${setting}_${budget}
  # Last, so that the values of a user's own experiment win.
  - experiment: si1000
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

circuit: null
# A device's shots of that circuit: detection events and flips, or measurements and any sweep bits.
shots: null
flips: null
measurements: null
sweep: null
# Of those files whose ending names no format.
shots_format: b8
distance: 3
basis: Z
seed: 0
# To the microsecond, since the jobs of a script or an array start together.
output: runs/${now:%Y-%m-%d_%H-%M-%S_%f}
init: null
sharp_start: false
resume: false
threads: 1
backend: auto
compile: false
cuda_graphs: false
tf32: false

data:
  batch_size: 512
  batch_defects: 3000
  batch_nodes: 5000
  part_defects: null
  easy_share: 0.05
  count_draws: false
  masking: 0.0
  features_off: []
  boundaries: nearest
  # These two need a teacher.
  temperature: 1.0
  prefixes: 0
  repeats: 1
  curriculum: []
  loop_repeats: 6
  workers: 0

loss:
  partners: 0.0
  errors: false

# Added to sampled shots. These are the fields of smd.DeviceNoise.
device_noise:
  leakage: 0.0
  leakage_lifetime: 5.0
  leakage_transport: 0.0
  bursts: 0.0
  burst_strength: 0.04
  burst_lifetime: 3.0
  drift: 0.0
  drift_lifetime: null
  # With data.root: take the leakage, its lifetime and the drift from the training shots.
  fit: false

# With circuit=, a run starts from the shipped `general` or `tanner`, at lower learning rates.
specialise:
  general: true
  lr_scale: 0.1

# On real shots.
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
  shots: 20000
  nodes: 500000
  checks: 10
  patience: null
  select: loss
  keep_all: false
  save_seconds: 60

hydra:
  run:
    dir: .
  sweep:
    dir: ${output}
    subdir: ${hydra.job.num}
  output_subdir: null
  callbacks:
    sweep_guard:
      _target_: smd.training.sweep_guard.SweepGuard
  job:
    name: smd
    chdir: false
  help:
    app_name: smd train
