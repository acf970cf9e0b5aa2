# @package _global_
by_distance:
  d5:
    teacher: sycamore_d5_${basis}_5_5
model:
  state: 16
data:
  easy_share: 1.0
  temperature: 1.0
  prefixes: 16
  curriculum: [[0, 5], [1000, 9], [4000, 17], [8000, 25]]
trainer:
  max_time: "00:00:06:00"
finetune:
  epochs: 1
