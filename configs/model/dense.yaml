# The dense recurrent Mamba decoder that the paper compares itself with, at a size for one core.
_target_: smd.nn.DenseMamba
width: 32
layers: 2
gate_width: 64
expand: 1
state: 8
conv: 4
dilations: [1]
dropout: 0.0
