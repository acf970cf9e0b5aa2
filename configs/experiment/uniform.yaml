# @package _global_
defaults:
  - /data: generated
  - override /setting: uniform
