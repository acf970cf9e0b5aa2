#!/usr/bin/env bash
# Picks the learning rates of the paper's recipes, on a narrow copy of its model at distance 3.
#   benchmarks/sweep_paper_rates.sh FOLDER
set -euo pipefail
folder=$1

run() {
    smd train budget=paper "output=$folder/$1_$2" "optimizer.lr=$2" resume=true threads=1 \
        model.width=64 model.gate_width=96 data.workers=0 data.batch_size=128 \
        trainer.max_steps=500 validation.shots=20000 validation.checks=1 "${@:3}"
}

for rate in 3e-5 1e-4 3e-4 1e-3 3e-3; do run lion $rate data.rounds=3 data.validation_rounds=3; done
for rate in 3e-4 1e-3 3e-3 1e-2; do run adamw $rate experiment=uniform; done

python - "$folder"/*/logs/*/metrics.csv <<'END'
import csv, sys
for path in sys.argv[1:]:
    print(path, [*csv.DictReader(open(path))][-1]["validation_loss"])
END
