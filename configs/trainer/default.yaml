# Training ends at max_time (DD:HH:MM:SS) or max_steps, whichever comes first.
max_time: "00:00:10:00"
max_steps: null
# The other keys go to lightning.Trainer.
accelerator: auto
devices: 1
num_nodes: 1
precision: 32-true
gradient_clip_val: 1.0
log_every_n_steps: 20
