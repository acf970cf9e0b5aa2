# @package _global_
defaults:
  - /model: paper_dual
  - /optimizer: adamw

# 500 epochs of a million shots.
data:
  batch_size: 512
trainer:
  max_steps: 976563
validation:
  checks: 500
