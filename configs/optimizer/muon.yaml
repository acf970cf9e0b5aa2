name: muon
lr: 0.03
matrix_lr: 0.008
weight_decay: 0.01
schedule: linear
warmup_steps: 30
ema_decay: null
length_cap: null
