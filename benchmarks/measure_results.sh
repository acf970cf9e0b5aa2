#!/usr/bin/env bash
# The simulated figures of docs/results.md that checkpoints/scores.csv does not hold.
#   benchmarks/measure_results.sh FOLDER PART...
# Each part keeps its counts in FOLDER/PART.csv, and goes on from them.
set -euo pipefail
folder=$1
mkdir -p "$folder"

evaluate() { smd evaluate --seed 2 --csv "$folder/$part.csv" "$@"; }

for part in "${@:2}"; do
    case $part in
    tesseract)
        for case in 3:200000 5:40000 7:60000; do
            evaluate --decoder neural tesseract --distance "${case%:*}" --max_shots "${case#*:}" \
                --rounds 120 --p 0.0015 --basis Z X --reference tesseract
        done
        evaluate --decoder neural tesseract --distance 3 5 --max_shots 400000 \
            --noise uniform --p 0.003 --basis Z X --reference tesseract
        ;;
    rounds)
        evaluate --distance 5 --p 0.0015 --rounds 3 5 10 --max_shots 400000
        evaluate --distance 5 --p 0.0015 --rounds 1000 --max_shots 10000
        ;;
    rates)
        evaluate --distance 3 5 7 --rounds 25 --p 0.001 0.003 0.005 \
            --max_failures 1000 --max_shots 600000
        ;;
    speed)
        fast=(neural cascade tesseract matching correlated libra)
        evaluate --decoder "${fast[@]}" belief_matching beam bposd maxsat \
            --distance 5 --rounds 5 --p 0.003 --max_shots 8000
        evaluate --decoder "${fast[@]}" --distance 5 7 --rounds 120 --p 0.0015 --max_shots 20000
        smd evaluate --csv "$folder/$part.csv" --plot "$folder/accuracy-against-time.png"
        ;;
    *) echo "No part is called $part. Choose tesseract, rounds, rates or speed." >&2 && exit 1 ;;
    esac
done
