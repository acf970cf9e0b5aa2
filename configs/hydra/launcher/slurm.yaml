# smd train -m hydra/launcher=slurm trainer=gpu hydra.launcher.partition=NAME seed=0,1,2
defaults:
  - submitit_slurm

nodes: ${trainer.num_nodes}
tasks_per_node: ${trainer.devices}
gpus_per_node: ${trainer.devices}
cpus_per_task: 6
mem_gb: 32
timeout_min: 1440
# A job that meets its time limit is queued again, and goes on from its last saved state.
max_num_timeout: 10
