"""Our Tesseract beside the tesseract_decoder package: one thread, same shots, equal costs.

    python benchmarks/benchmark_tesseract.py FOLDER

Times are CPU time, without building the decoder.
FOLDER holds that package's test circuits, named as in surface/d5_X_p0.001.stim.
"""

import argparse
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim
from reference_tesseract import fastest_equal_run

from smd.analysis.statistics.intervals import wilson_interval
from smd.decoders.tesseract.decoder import TesseractDecoder

SEED = 2024
SHOTS = {
    "surface/d5_X": 3000,
    "surface/d11_X": 150,
    "color/superdense_d5_X": 1000,
    "transversal_cx/d5_X": 1000,
    "bicycle/n72_k12_d6_X": 60,
}


def cases(folder: Path, p: float) -> Iterator[tuple[str, stim.Circuit, int]]:
    for name, count in SHOTS.items():
        yield name, stim.Circuit.from_file(folder / f"{name}_p{p}.stim"), count


def describe_failures(failed: np.ndarray) -> str:
    low, high = wilson_interval(int(failed.sum()), len(failed))
    return f"{failed.sum()} ({low * len(failed):.0f}–{high * len(failed):.0f})"


def compare(name: str, circuit: stim.Circuit, count: int, preset: str) -> float:
    """Print one row, and return the speed-up."""
    dem = circuit.detector_error_model()
    sampler = circuit.compile_detector_sampler(seed=SEED)
    shots, flips = sampler.sample(count, separate_observables=True)

    ours = TesseractDecoder(dem, preset=preset)
    start = time.process_time()
    decoded = ours.decode_detailed(shots)
    our_time = time.process_time() - start
    our_failed = (decoded.predictions != flips).any(axis=1) | decoded.gave_up
    our_costs = np.array([solution.cost for solution in ours.solve_batch(shots)])

    surface = name.startswith(("surface", "transversal"))
    peer = fastest_equal_run(circuit, shots, our_costs, surface=surface)
    peer_failed = (peer.predictions != flips).any(axis=1) | np.isinf(peer.costs)
    excess = our_costs - peer.costs
    print(
        f"| {name} | {count} | {our_time / count * 1e6:,.1f} | {peer.seconds / count * 1e6:,.0f} "
        f"| {peer.setting} | {peer.seconds / our_time:.2g}× "
        f"| {describe_failures(our_failed)} / {describe_failures(peer_failed)} "
        f"| {(excess < -1e-3).sum()} / {(excess > 1e-3).sum()} |",
        flush=True,
    )
    return peer.seconds / our_time


def beside_peer(arguments: argparse.Namespace) -> None:
    print(
        "| circuit | shots | ours, µs | package, µs | its setting | speed-up "
        "| failures, ours / package | shots cheaper / dearer |\n" + "|---" * 8 + "|"
    )
    ratios = [
        compare(name, circuit, max(1, round(count * arguments.scale)), arguments.preset)
        for name, circuit, count in cases(arguments.circuits, arguments.p)
    ]
    print(f"\nGeometric mean {statistics.geometric_mean(ratios):.2g}×, least {min(ratios):.2g}×.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("circuits", type=Path)
    parser.add_argument("--preset", choices=["short_beam", "long_beam"], default="short_beam")
    parser.add_argument("--p", type=float, choices=[0.001, 0.002], default=0.001)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the shot counts")
    beside_peer(parser.parse_args())


if __name__ == "__main__":
    main()
