# @package _global_
# One network for every code.
data:
  # Drawn from the same families under another seed.
  validation_circuits: 40
validation:
  # So few shots of so many circuits cannot tell late checks apart.
  select: last
