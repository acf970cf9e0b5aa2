#!/usr/bin/env bash
# Scores shipped checkpoints on fresh shots, into the file that `smd checkpoints` shows.
#   benchmarks/score_checkpoints.sh NAME...
# Delete a checkpoint's old rows first. The Sycamore ones read the folder ./sycamore.
set -euo pipefail
csv=${CSV:-$(dirname "$0")/../checkpoints/scores.csv}

for name in "$@"; do
    IFS=_ read -r kind distance basis patch <<<"${name#paper_}"
    distance=${distance#d}
    [ "$name" != sycamore_sites ] || distance=3 basis=X patch=3_5
    case $kind in
    general) distance=7 basis=Z shots=(--rounds 25 --p 0.003 --max_shots 20000) ;;
    tanner) distance=5 basis=Z shots=(--rounds 10 --p 0.003 --max_shots 20000) ;;
    si1000) shots=(--rounds 120 --p 0.0015 --max_shots $((distance == 3 ? 200000 : distance == 5 ? 40000 : 60000))) ;;
    uniform) shots=(--noise uniform --p 0.003 --max_shots 400000) ;;
    depolarizing) shots=(--noise depolarizing --p 0.1 --max_shots $((distance < 7 ? 200000 : 40000))) ;;
    sycamore) shots=(--data sycamore --patch "$patch") ;;
    *) echo "No benchmark is known for $name." >&2 && exit 1 ;;
    esac
    [ "$kind" = sycamore ] || shots+=(--seed 2)
    smd evaluate --decoder neural "label=$name" "checkpoint=$name" \
        matching correlated correlated resplit=true --reference matching \
        --distance "$distance" --basis "${basis:-Z}" "${shots[@]}" --csv "$csv"
done
