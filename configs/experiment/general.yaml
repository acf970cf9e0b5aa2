# @package _global_
defaults:
  - /data: mix
  - override /setting: general
