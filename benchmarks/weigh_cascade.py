"""Picks how much the cascade trusts a fine-tuned network, on the even shots it did not train on.

python benchmarks/weigh_cascade.py sycamore --distance 5 --basis X --patch 5_5
"""

import argparse
from collections import Counter

import numpy as np
from scipy.special import logit

import smd
from smd.data.devices import find_experiments
from smd.training.data.real_shots import real_shots

DOUBTS = (0, 0.05, 0.1, 0.2, 0.4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("--distance", type=int, required=True)
    parser.add_argument("--basis", required=True)
    parser.add_argument("--patch", required=True)
    parser.add_argument("--checkpoint", nargs="+", help="default: the shipped one that fits")
    parser.add_argument("--held_out", type=float, default=0.1, help="as in fine-tuning")
    flags = parser.parse_args()
    found = find_experiments(
        flags.root, distance=flags.distance, basis=flags.basis, patch=flags.patch
    )
    failures: Counter[float] = Counter()
    held_out = real_shots(found, "even", flags.held_out)[1]
    for experiment, shots in zip(found, held_out, strict=True):
        dem = experiment.error_model()
        network = smd.make_decoder("neural", dem, checkpoint=flags.checkpoint)
        logits = logit(network.predict_proba(shots.events, bit_packed_shots=True))
        margins, searched = np.abs(logits).min(axis=1), logits > 0
        rows = margins < max(DOUBTS) / 2
        search = smd.make_decoder("cascade", dem, network=False)
        searched[rows] = search.decode_batch(shots.events[rows], bit_packed_shots=True)
        for doubt in DOUBTS:
            answers = np.where(margins[:, None] < doubt / 2, searched, logits > 0)
            failures[doubt] += int((answers != shots.targets).any(axis=1).sum())
    for doubt in DOUBTS:
        print(f"doubt={doubt}: {failures[doubt]:,} failures of {sum(map(len, held_out)):,}")
    print(f"Use: --decoder cascade doubt={min(DOUBTS, key=failures.__getitem__)} --checkpoint ...")


if __name__ == "__main__":
    main()
