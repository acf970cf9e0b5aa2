#!/usr/bin/env bash
# The recipe of each shipped checkpoint.
#   scripts/train_checkpoints.sh NAME...
# Writes runs/NAME/best.safetensors, after any run that it starts from. A finished run is kept
# and a stopped one goes on. The SI1000 ones have a last stage, in runs/NAME_long or NAME_polish.
# The Sycamore recipes read the data from the folder ./sycamore.
set -euo pipefail

# run NAME MINUTES:SECONDS PARENT [OVERRIDES]
run() {
    local start=()
    if [ "$3" != none ]; then
        [ -f "runs/$3/done" ] || recipe "$3"
        start=("init=runs/$3/best.safetensors" optimizer.lr=0.015 optimizer.matrix_lr=0.005)
    fi
    # A warm start must not meet its parent's shots again, so each run has its own seed.
    smd train "output=runs/$1" resume=true "trainer.max_time=00:00:$2" validation.checks=2 model.tables=lattice \
        "seed=$(($(cksum <<<"$1" | cut -d' ' -f1) % 1000000))" "${start[@]}" "${@:4}"
    touch "runs/$1/done"
}

general() { smd train experiment=general "output=runs/$1" resume=true "trainer.max_time=00:00:$2:00" "${@:3}"; }
si1000() { run "$1" "$2" "$3" "distance=${1:8:1}" "basis=${1:10:1}" data.batch_defects=5000 data.batch_size=1024 "${@:4}"; }
# At d=7 more time at the usual rates gains nothing, but larger batches at lower rates do.
polish() { si1000 "$@" model.window=11 data.batch_defects=16000 data.batch_size=4096 optimizer.lr=0.004 optimizer.matrix_lr=0.0015; }
uniform() { run "$1" "$2" "$3" experiment=uniform "distance=${1:9:1}" "basis=${1:11:1}" data.batch_size=1024; }
depolarizing() { run "$1" "$2" "$3" experiment=depolarizing "distance=${1//[!0-9]/}" "${@:4}"; }

# Pretraining on the patch's error models is the run NAME. Its members are NAME.1, NAME.2, ...
sycamore() {
    local patch=(experiment=sycamore data.root=sycamore "distance=${1:10:1}" "basis=${1:12:1}" "data.patch=${1:14:3}")
    if [[ $1 == *.* ]]; then
        run "$1" 00:00 "${1%.*}" "${patch[@]}" trainer.max_steps=0 finetune.epochs=1 finetune.lr_scale=0.2
    else
        run "$1" "$2" "$3" "${patch[@]}" finetune.epochs=0 'data.curriculum=[[0,9]]'
    fi
}

whole_chip() {
    smd train experiment=sycamore data.root=sycamore distance=null basis=null data.patch=all \
        "output=runs/$1" resume=true "init=runs/$2/best.safetensors" trainer.max_steps=0 \
        finetune.lr_scale=0.6 data.batch_defects=10000 data.batch_size=2048 "${@:3}"
}

# on_a_gpu NAME MINUTES:SECONDS [OVERRIDES]. Each shipped run had about a quarter of an H100 for so long.
on_a_gpu() {
    smd train "output=runs/$1" resume=true trainer=gpu "trainer.max_time=00:00:$2" tf32=true threads=1 "${@:3}"
}
paper() { on_a_gpu "$1" "$2" budget=gpu cuda_graphs=true data.workers=2 "${@:3}"; }

# No planted shots, and more memories at low noise.
plain_memories=(data.families.{19..23}.weight=0 data.families.{10,11}.weight=45 data.families.{15,16}.weight=10)

recipe() {
    case $1 in
    general_narrow)
        # These stages had no heralds, transversal gates or planted shots in their mix.
        # The shipped weights had the first 15 minutes of a 44-minute schedule here.
        general general_start 15
        general general_middle 36 seed=1 init=runs/general_start/best.safetensors
        general general_narrow 28 seed=3 init=runs/general_middle/best.safetensors validation.checks=1 \
            data.batch_defects=20000 data.batch_size=6144 optimizer.lr=0.005 optimizer.matrix_lr=0.0013
        ;;
    general)
        recipe general_narrow
        general general_wide 100 seed=12 init=runs/general_narrow/best.safetensors validation.checks=4 \
            data.batch_defects=14000 data.batch_size=4096 optimizer.lr=0.006 optimizer.matrix_lr=0.0016
        # The wide mix costs 2% on plain memories, which these two steps win back.
        python "$(dirname "$0")/average_weights.py" runs/general_{wide,narrow}/best.safetensors \
            --out runs/general_mean.safetensors
        general general 10 seed=14 init=runs/general_mean.safetensors validation.checks=1 validation.select=last \
            data.batch_defects=20000 data.batch_size=6144 optimizer.lr=0.002 optimizer.matrix_lr=0.0005 \
            "${plain_memories[@]}"
        ;;
    general_fast)
        recipe general
        local student=(model=fast teacher=neural)
        general general_fast_start 14 seed=2 "${student[@]}" \
            +teacher.options.checkpoint=runs/general_middle/best.safetensors
        general general_fast_wide 11 seed=13 "${student[@]}" init=runs/general_fast_start/best.safetensors \
            +teacher.options.checkpoint=runs/general_wide/best.safetensors validation.checks=2 \
            data.batch_defects=10000 data.batch_size=4096 optimizer.lr=0.008 optimizer.matrix_lr=0.002
        general general_fast 04 seed=15 "${student[@]}" init=runs/general_fast_wide/best.safetensors \
            +teacher.options.checkpoint=runs/general/best.safetensors validation.checks=1 validation.select=last \
            data.batch_defects=10000 data.batch_size=4096 optimizer.lr=0.004 optimizer.matrix_lr=0.001 \
            data.circuits=120 "${plain_memories[@]}"
        ;;
    general_mamba)
        smd train output=runs/general_mamba resume=true model=mamba distance=5 trainer.max_time=00:00:30:00 \
            data.batch_defects=7000 data.batch_size=2048 optimizer.schedule=constant optimizer.ema_decay=0.998 \
            optimizer.lr=0.008 optimizer.matrix_lr=0.002 'data.rounds=[5,9,13,17,25]' \
            'data.p=[0.0015,0.002,0.0025,0.003]' validation.select=last validation.shots=10000
        ;;
    tanner)
        local tanner=(experiment=tanner +loss.classes=2 optimizer.momentum=0.95)
        smd train output=runs/tanner_start resume=true "${tanner[@]}" trainer.max_time=00:00:14:00 \
            data.batch_nodes=7000 optimizer.lr=0.003 optimizer.matrix_lr=0.007
        on_a_gpu tanner_long 17:10 "${tanner[@]}" init=runs/tanner_start/best.safetensors seed=7 trainer.precision=32-true \
            data.workers=9 data.batch_nodes=100000 optimizer.lr=0.002 optimizer.matrix_lr=0.005 optimizer.warmup_steps=100
        smd train output=runs/tanner resume=true "${tanner[@]}" init=runs/tanner_long/best.safetensors seed=12 \
            trainer.max_time=00:00:41:00 data.batch_nodes=10000 optimizer.lr=0.00005 optimizer.matrix_lr=0.0001 \
            optimizer.warmup_steps=100
        ;;
    sycamore_sites)
        recipe general_narrow
        whole_chip sycamore_sites_start general_middle finetune.epochs=2
        whole_chip sycamore_sites sycamore_sites_start finetune.epochs=3 finetune.patience=null seed=1
        ;;
    si1000_d5_Z_start) si1000 "$1" 08:00 none ;;
    si1000_d3_Z) si1000 "$1" 02:00 si1000_d5_Z_start ;;
    si1000_d5_Z) si1000 "$1" 20:00 si1000_d5_Z_start ;;
    si1000_d5_X) si1000 "$1" 10:00 si1000_d5_Z ;;
    si1000_d3_Z_longer) si1000 "$1" 04:00 si1000_d3_Z ;;
    si1000_d3_X) si1000 "$1" 04:00 si1000_d3_Z_longer ;;
    si1000_d7_Z) si1000 "$1" 55:00 si1000_d5_Z ;;
    si1000_d7_X) si1000 "$1" 15:00 si1000_d7_Z ;;
    si1000_d3_Z_long) si1000 "$1" 15:00 si1000_d3_X ;;
    si1000_d3_X_long) si1000 "$1" 12:00 si1000_d3_Z_long ;;
    si1000_d5_Z_long) si1000 "$1" 35:00 si1000_d5_X ;;
    si1000_d5_X_long) si1000 "$1" 20:00 si1000_d5_Z_long ;;
    si1000_d7_Z_polish) polish "$1" 20:00 si1000_d7_Z ;;
    si1000_d7_X_polish) polish "$1" 25:00 si1000_d7_X ;;
    uniform_d5_Z) uniform "$1" 04:00 si1000_d5_Z_start ;;
    uniform_d5_X) uniform "$1" 02:30 uniform_d5_Z ;;
    uniform_d3_Z) uniform "$1" 01:30 uniform_d5_Z ;;
    uniform_d3_X) uniform "$1" 01:30 uniform_d3_Z ;;
    depolarizing_d3) depolarizing "$1" 00:15 none ;;
    depolarizing_d5_start) depolarizing "$1" 00:45 none ;;
    depolarizing_d5) depolarizing "$1" 02:30 depolarizing_d5_start validation.shots=100000 ;;
    depolarizing_d7) depolarizing "$1" 03:00 depolarizing_d5_start ;;
    depolarizing_d9) depolarizing "$1" 03:00 depolarizing_d7 model.window=10 ;;
    depolarizing_d11) depolarizing "$1" 03:00 depolarizing_d9 model.window=11 validation.shots=5000 ;;
    paper_depolarizing_d7) paper "$1" 04:04 experiment=depolarizing distance=7 ;;
    paper_depolarizing_d9)
        recipe paper_depolarizing_d7
        paper "$1" 05:34 experiment=depolarizing distance=9 init=runs/paper_depolarizing_d7/best.safetensors
        ;;
    paper_depolarizing_d11)
        recipe paper_depolarizing_d9
        paper "$1" 07:02 experiment=depolarizing distance=11 init=runs/paper_depolarizing_d9/best.safetensors
        ;;
    paper_uniform_d5_Z) paper "$1" 07:01 experiment=uniform distance=5 ;;
    paper_si1000_d5_Z) paper "$1" 17:25 distance=5 validation.checks=20 validation.keep_all=true ;;
    paper_si1000_d3_Z)
        local small=(resume=true budget=small distance=3 +teacher.options.checkpoint=si1000_d3_Z)
        smd train "output=runs/$1_start" "${small[@]}"
        smd train "output=runs/$1_middle" "${small[@]}" "init=runs/$1_start/best.safetensors" seed=1 \
            'data.rounds=[6,12,25,60,120,120]' 'data.p=[0.0015,0.002]' 'data.curriculum=[]' data.prefixes=12 \
            data.batch_defects=6000 optimizer.lr=0.001 optimizer.matrix_lr=0.0015 trainer.max_steps=4500 \
            validation.checks=2 validation.shots=20000
        smd train "output=runs/$1" "${small[@]}" "init=runs/$1_middle/best.safetensors" seed=4 \
            'data.rounds=[12,25,60,120,120]' 'data.p=[0.0015,0.002]' 'data.curriculum=[]' data.prefixes=12 \
            data.batch_defects=6000 optimizer.lr=0.0015 optimizer.matrix_lr=0.0025 trainer.max_steps=24000 \
            validation.checks=6 validation.shots=20000
        ;;
    paper_sycamore_d5_X_5_5)
        recipe paper_si1000_d5_Z
        # The shipped one began from that run's eighth check.
        paper "$1" 08:48 experiment=sycamore data.root=sycamore distance=5 \
            "init=$(ls -v runs/paper_si1000_d5_Z/step_*.safetensors | sed -n 8p)"
        ;;
    paper_depolarizing_d[35] | paper_uniform_d3_Z)
        IFS=_ read -r _ experiment distance _ <<<"$1"
        smd train "output=runs/$1" resume=true budget=small "experiment=$experiment" "distance=${distance#d}" \
            "+teacher.options.checkpoint=${1#paper_}" data.boundaries=nearest
        ;;
    paper_sycamore_d3_X_3_5)
        smd train "output=runs/$1" resume=true budget=small experiment=sycamore data.root=sycamore \
            data.patch=3_5 +teacher.options.checkpoint=sycamore_d3_X_3_5
        ;;
    sycamore_d5_X_5_5) sycamore "$1" 12:00 si1000_d5_Z ;;
    sycamore_d5_Z_5_5) sycamore "$1" 09:00 sycamore_d5_X_5_5 ;;
    sycamore_d3_?_?_?) sycamore "$1" 00:40 si1000_d3_Z ;;
    sycamore_d?_?_?_?.?) sycamore "$1" ;;
    *) echo "No recipe is called $1. smd checkpoints lists the names." >&2 && exit 1 ;;
    esac
}

for name in "$@"; do
    case $name in
    si1000_d[35]_?) recipe "${name}_long" ;;
    si1000_d7_?) recipe "${name}_polish" ;;
    *) recipe "$name" ;;
    esac
done
