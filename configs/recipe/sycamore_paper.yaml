# @package _global_
defaults:
  - /model: paper
  - /optimizer: lion

# Distance 5 has one patch, and so fewer real shots: the paper pretrains it for longer.
by_distance:
  d5: {batch_size: 128, max_steps: 4000000}
data:
  batch_size: ${oc.select:by_distance.d${distance}.batch_size,256}
  masking: 0.8
  curriculum: [[0, 9], [150000, 17], [300000, 25]]
trainer:
  max_steps: ${oc.select:by_distance.d${distance}.max_steps,1000000}
validation:
  checks: 20
  keep_all: true
