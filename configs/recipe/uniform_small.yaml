# @package _global_
defaults:
  - /model: paper_small
  - /optimizer: muon

optimizer:
  lr: 0.005
  momentum: ${oc.select:by_distance.d${distance}.momentum,0.9}
model:
  readout: mlp
data:
  boundaries: logical
  p: [0.002, 0.003, 0.004, 0.005]
  temperature: ${oc.select:by_distance.d${distance}.temperature,2.0}
  prefixes: ${oc.select:by_distance.d${distance}.prefixes,8}
by_distance:
  d3: {max_steps: 4000, momentum: 0.95, temperature: 1.0, prefixes: 0}
trainer:
  max_steps: ${oc.select:by_distance.d${distance}.max_steps,30000}
