# @package _global_
# The paper's architecture, narrow and taught by the shipped network, for minutes on one core.
defaults:
  - override /teacher: neural

threads: 1
data:
  batch_defects: 2000
trainer:
  max_time: null
validation:
  checks: 5
  keep_all: true
