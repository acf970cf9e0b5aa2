# @package _global_
defaults:
  - default@trainer

trainer:
  accelerator: cuda
  precision: bf16-mixed
# The general network's sum over pairings runs on the host's threads.
threads: null
# One process cannot feed a GPU, nor small batches fill it. A budget's own batch sizes come first.
data:
  batch_size: 4096
  batch_defects: 24000
  workers: 4
