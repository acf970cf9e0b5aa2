# @package _global_
# The paper's model and recipe, for days on a GPU.
threads: null
data:
  boundaries: logical
  batch_defects: null
  easy_share: 1.0
  workers: 4
trainer:
  max_time: null
validation:
  shots: 200000
  select: error
  save_seconds: 600
