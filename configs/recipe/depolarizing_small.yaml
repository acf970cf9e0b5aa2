# @package _global_
defaults:
  - /model: paper_small
  - /optimizer: muon

optimizer:
  lr: 0.005
  matrix_lr: ${oc.select:by_distance.d${distance}.matrix_lr,0.008}
model:
  readout: dual_mlp
by_distance:
  d3: {max_steps: 600}
  d5: {max_steps: 19000, matrix_lr: 0.005}
  d7: {max_steps: 20000}
trainer:
  max_steps: ${oc.select:by_distance.d${distance}.max_steps,14000}
validation:
  shots: 50000
