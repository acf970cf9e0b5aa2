# @package _global_
defaults:
  - /model: paper_mlp
  - /optimizer: adamw

# 600 epochs of a million shots.
data:
  batch_size: 512
trainer:
  max_steps: 1171875
validation:
  checks: 600
