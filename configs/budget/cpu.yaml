# @package _global_
# The default model, for minutes on one core.
