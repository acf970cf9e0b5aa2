#!/usr/bin/env bash
# The lattice networks beside the general one.
#   benchmarks/measure_lattice.sh FILE.csv
set -euo pipefail

for name in si1000_d{3,5,7}_Z uniform_d{3,5}_Z depolarizing_d{3,5,7,9,11}; do
    IFS=_ read -r noise distance _ <<<"$name"
    case $noise in
    si1000) shots=(--rounds 25 --p 0.0025 --max_shots 30000) ;;
    uniform) shots=(--p 0.005 --max_shots 200000) ;;
    depolarizing) shots=(--p 0.1 --max_shots 40000) ;;
    esac
    smd evaluate --seed 2 --csv "$1" --noise "$noise" --distance "${distance#d}" "${shots[@]}" \
        --reference general \
        --decoder neural label=general checkpoint=general neural "label=$name" "checkpoint=$name"
done
