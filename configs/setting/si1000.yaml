# @package _global_
data:
  code: surface
  noise: si1000
  validation_p: 0.0015
