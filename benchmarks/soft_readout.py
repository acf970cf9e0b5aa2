"""Scores a soft decoder against Tesseract on the hard readings, under Gaussian readout.

python benchmarks/soft_readout.py --distance 5 --p 0.003 --shots 30000
"""

import argparse
import time

import numpy as np
import stim
from scipy.special import expit, ndtri

import smd
from smd.analysis.statistics.intervals import paired_ratio_interval


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decoder", default="tesseract")
    parser.add_argument("--distance", type=int, default=5)
    parser.add_argument("--p", type=float, default=0.003)
    parser.add_argument("--shots", type=int, default=30_000)
    flags = parser.parse_args()
    circuit = smd.memory_circuit(distance=flags.distance, p=flags.p)
    flip = 5 * flags.p
    perfect = stim.Circuit(str(circuit).replace(f"M({flip:g})", "M"))
    signs = 2.0 * perfect.compile_sampler(seed=0).sample(flags.shots) - 1
    width = -1 / ndtri(flip)
    chances = expit(2 * np.random.default_rng(0).normal(signs, width) / width**2)
    events, flips = circuit.compile_m2d_converter().convert(
        measurements=chances > 0.5, separate_observables=True
    )
    failed = []
    for label, decoder, shots in (
        ("soft", smd.soft_decoder(flags.decoder, circuit), chances),
        ("hard", smd.make_decoder("tesseract", circuit.detector_error_model()), events),
    ):
        started = time.process_time()
        failed.append((decoder.decode_batch(shots) != flips).any(axis=1))
        micros = 1e6 * (time.process_time() - started) / flags.shots
        print(f"{label}: {failed[-1].sum():,} failures of {flags.shots:,}, {micros:.0f} µs a shot")
    soft, hard = failed
    low, high = paired_ratio_interval(soft.sum(), hard.sum(), (soft & hard).sum())
    print(f"soft ÷ hard: {soft.sum() / hard.sum():.3f} ({low:.3f} to {high:.3f})")


if __name__ == "__main__":
    main()
