"""Scores fitted models against Google's on Sycamore. Both are fitted to the even shots alone.

python benchmarks/fit_sycamore.py sycamore --distance 3 --basis X --rounds 3 9
"""

import argparse
import time
import warnings

import numpy as np

import smd
from smd.analysis.statistics.intervals import paired_ratio_interval
from smd.data.devices import find_experiments
from smd.data.model_files import read_circuit


def summary(ours: int, theirs: int, both: int, shots: int) -> str:
    low, high = paired_ratio_interval(ours, theirs, both)
    ratio = f"{ours / theirs:.3f} ({low:.3f} to {high:.3f})"
    return f"{ours:,} failures against {theirs:,} of {shots:,} shots, {ratio}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("--distance", type=int, required=True)
    parser.add_argument("--basis")
    parser.add_argument("--rounds", type=int, nargs="+", required=True)
    parser.add_argument("--decoder", default="tesseract")
    flags = parser.parse_args()
    totals = np.zeros(4, int)
    for one in find_experiments(flags.root, distance=flags.distance, basis=flags.basis):
        if one.rounds not in flags.rounds:
            continue
        events, flips = one.shots()
        ideal = one.folder / "circuit_ideal.stim"
        circuit = read_circuit(ideal if ideal.exists() else one.folder / "circuit_noisy.stim")
        started = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            dem = smd.fit_error_model(circuit.without_noise(), events[::2], bit_packed_shots=True)
        seconds = time.process_time() - started
        ours, theirs = (
            smd.make_decoder(flags.decoder, model).decode_batch(events[1::2], bit_packed_shots=True)
            != flips[1::2]
            for model in (dem, one.error_model())
        )
        counts = [ours.sum(), theirs.sum(), (ours & theirs).sum(), len(ours)]
        totals += counts
        print(f"{one.folder.name}, fitted in {seconds:.1f} s: {summary(*counts)}", flush=True)
    print(f"all: {summary(*totals)}")


if __name__ == "__main__":
    main()
