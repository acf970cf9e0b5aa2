# @package _global_
defaults:
  - /model: default
  - /optimizer: muon

data:
  easy_share: 1.0
  curriculum: [[0, 5], [2000, 7], [4000, 11]]
trainer:
  max_time: "00:00:04:00"
finetune:
  epochs: 3
