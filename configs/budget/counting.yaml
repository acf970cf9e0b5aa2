# @package _global_
# The paper's architecture, trained to count errors, for long shots on one core.
threads: 1
loss:
  count: true
  partners: 1.0
trainer:
  max_time: null
validation:
  select: last
  keep_all: true
