# @package _global_
defaults:
  - /model: paper_small
  - /optimizer: muon

optimizer:
  lr: 0.005
data:
  easy_share: 0.3
  curriculum: [[0, 5], [600, 9], [1500, 17], [3000, 25]]
trainer:
  max_steps: 12000
finetune:
  epochs: 1
