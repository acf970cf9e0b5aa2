#!/usr/bin/env bash
# The lattice networks beside the general one, and the README's plot.
#   benchmarks/measure_results.sh FOLDER PART...
# Each part keeps its counts in FOLDER/PART.csv, and goes on from them.
set -euo pipefail
folder=$1
mkdir -p "$folder"

evaluate() { smd evaluate --seed 2 --csv "$folder/$part.csv" "$@"; }

for part in "${@:2}"; do
    case $part in
    lattice)
        for name in si1000_d{3,5,7}_Z uniform_d{3,5}_Z depolarizing_d{3,5,7,9,11}; do
            IFS=_ read -r noise distance _ <<<"$name"
            case $noise in
            si1000) shots=(--rounds 25 --p 0.0025 --max_shots 30000) ;;
            uniform) shots=(--p 0.005 --max_shots 200000) ;;
            depolarizing) shots=(--p 0.1 --max_shots 40000) ;;
            esac
            evaluate --noise "$noise" --distance "${distance#d}" "${shots[@]}" --reference general \
                --decoder neural label=general checkpoint=general neural "label=$name" "checkpoint=$name"
        done
        ;;
    speed)
        fast=(neural cascade tesseract matching correlated)
        evaluate --decoder "${fast[@]}" libra belief_matching beam bposd maxsat \
            --distance 5 --rounds 5 --p 0.003 --max_shots 4000
        evaluate --decoder "${fast[@]}" --distance 5 7 --rounds 120 --p 0.0015 --max_shots 10000
        smd evaluate --csv "$folder/$part.csv" --plot "$folder/accuracy-against-time.png"
        ;;
    *) echo "No part is called $part. Choose lattice or speed." >&2 && exit 1 ;;
    esac
done
