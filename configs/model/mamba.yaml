# The general network, with the paper's features and embedder, and a Mamba block in each layer.
defaults:
  - default

tables: general
features: paper
embedder: mlp
scan: true
conv: 4
