# @package _global_
# One network for every matchable circuit.
data:
  # Drawn from the same families under another seed.
  validation_circuits: 20
