# @package _global_
trainer:
  max_steps: 24000
validation:
  shots: 6000
  checks: 6
# Real shots do not tell which errors made them.
finetune:
  epochs: 0
