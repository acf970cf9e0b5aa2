# @package _global_
defaults:
  - /data: device
  - override /setting: sycamore
