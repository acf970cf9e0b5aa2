# general, lattice, or auto: general wherever the model and the other keys allow it.
tables: auto
width: 32
layers: 4
gate_width: 48
features: relative
embedder: linear
pair_hops: 2
scan: false
both_directions: true
expand: 1
state: 8
conv: 0
readout: pairing
link_width: 32
link_rounds: 4
window: 9
dropout: 0.0
