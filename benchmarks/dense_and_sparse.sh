#!/usr/bin/env bash
# Trains the dense Mamba decoder at d=3, and scores it beside the sparse one.
#   benchmarks/dense_and_sparse.sh [FOLDER]
set -euo pipefail
run=${1:-runs/dense}

smd train budget=small experiment=uniform distance=3 model=dense "output=$run" resume=true \
    +teacher.options.checkpoint=uniform_d3_Z trainer.max_steps=1500 validation.checks=2
smd evaluate --noise uniform --distance 3 --p 0.003 --seed 2 --max_shots 400000 --decoder \
    neural label=dense "checkpoint=$run/best.safetensors" batch_size=256 \
    neural label=sparse checkpoint=paper_uniform_d3_Z \
    neural label=sparse_torch checkpoint=paper_uniform_d3_Z backend=cpu
