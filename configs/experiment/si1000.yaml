# @package _global_
defaults:
  - /data: generated

data:
  noise: si1000
  validation_p: 0.0015
