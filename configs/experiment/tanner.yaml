# @package _global_
defaults:
  - /data: tanner
  - override /setting: tanner
