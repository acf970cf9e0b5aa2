"""MaxSAT beside BP-OSD under code-capacity depolarizing noise, on the same shots.

X and Z errors are decoded apart, and a shot fails if either half does or gives up.
"""

import argparse
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

import smd
from smd.analysis.statistics.fits import Estimate
from smd.analysis.statistics.intervals import Z_95, paired_ratio_interval
from smd.analysis.statistics.thresholds import fit_error_curve, fit_threshold

DECODERS = ("maxsat", "bposd")
NEAR_THRESHOLD = (0.12, 0.13, 0.14, 0.15, 0.16, 0.17)
# For each fit: the code, its distances and error rates, and the shots at each point. Small toric
# codes of odd distance cross below the threshold and those of even distance above it.
THRESHOLDS = {
    "color": ("color", (7, 11, 15), NEAR_THRESHOLD, 4000),
    "toric": ("toric", (9, 15, 21), NEAR_THRESHOLD[2:], 1500),
    "toric_odd": ("toric", (5, 9, 13), NEAR_THRESHOLD, 2500),
    "toric_even": ("toric", (6, 10, 14), NEAR_THRESHOLD, 1000),
}
# For each code: how to build it, its logical qubits, and the shots at each error rate.
_BICYCLE_SHOTS = {0.03: 40_000, 0.04: 10_000, 0.06: 2000, 0.08: 600, 0.1: 200, 0.12: 100}
CURVES: dict[str, tuple[dict[str, Any], int, dict[float, int]]] = {
    "color9": (
        {"code": "color", "distance": 9},
        1,
        {0.02: 400_000, 0.03: 100_000, 0.05: 20_000, 0.08: 5000, 0.11: 3000, 0.14: 3000},
    ),
    "bicycle108": ({"code": "bicycle", "qubits": 108}, 8, _BICYCLE_SHOTS),
    "bicycle144": ({"code": "bicycle", "qubits": 144}, 12, _BICYCLE_SHOTS),
}


def count_failures(code: dict[str, Any], p: float, shots: int, seed: int) -> list[int]:
    """Each decoder's failures at one point, which is also printed."""
    options = {**code, "noise": "depolarizing", "p": p}
    circuit = smd.memory_circuit(**options)
    sampler = circuit.compile_detector_sampler(seed=zlib.crc32(f"{options} {seed}".encode()))
    events, flips = sampler.sample(shots, separate_observables=True)
    is_x = np.array([place[3] < 3 for place in circuit.get_detector_coordinates().values()])
    halves = zip("XZ", (events[:, is_x], events[:, ~is_x]), np.hsplit(flips, 2), strict=True)
    failed = np.zeros((len(DECODERS), shots), dtype=bool)
    gave_up = 0
    for basis, half_events, half_flips in halves:
        dem = smd.memory_circuit(**options, basis=basis, detectors="xz").detector_error_model()
        for name, lost in zip(DECODERS, failed, strict=True):
            alive = ~lost
            decoded = smd.make_decoder(name, dem).decode_detailed(half_events[alive])
            lost[alive] = (decoded.predictions != half_flips[alive]).any(axis=1) | decoded.gave_up
            gave_up += int(decoded.gave_up.sum())
    ours, theirs = counts = failed.sum(axis=1).tolist()
    low, high = paired_ratio_interval(ours, theirs, int(failed.all(axis=0).sum()))
    print(
        f"  {' '.join(map(str, code.values())):12} p={p:<5} {shots:7} shots: "
        f"maxsat {ours:5} ({gave_up} gave up), bposd {theirs:5}, ratio {low:.2f} to {high:.2f}",
        flush=True,
    )
    return counts


def report_threshold(label: str, scale: float, seed: int) -> None:
    family, distances, rates, shots = THRESHOLDS[label]
    shots = max(1, round(shots * scale))
    points = [(distance, p) for distance in distances for p in rates]
    counts = [count_failures({"code": family, "distance": d}, p, shots, seed) for d, p in points]
    for name, failures in zip(DECODERS, np.transpose(counts), strict=True):
        try:
            fit = fit_threshold([d for d, _ in points], [p for _, p in points], failures, shots)
        except ValueError as error:
            print(f"{label} {name}: {error}")
        else:
            print(f"{label} {name}: {_show(fit.threshold, 100)} %, ν = {_show(fit.exponent)}")


def report_curve(label: str, scale: float, seed: int) -> None:
    code, logical_qubits, plan = CURVES[label]
    shots = {p: max(1, round(count * scale)) for p, count in plan.items()}
    counts = [count_failures(code, p, count, seed) for p, count in shots.items()]
    for name, failures in zip(DECODERS, np.transpose(counts), strict=True):
        try:
            curve = fit_error_curve([*shots], failures, [*shots.values()])
        except ValueError as error:
            print(f"{label} {name}: {error}")
        else:
            crossing = curve.pseudo_threshold(logical_qubits)
            print(
                f"{label} {name}: effective distance {_show(curve.effective_distance)}, "
                f"pseudo-threshold {'out of range' if crossing is None else f'{crossing:.3f}'}"
            )


def _show(estimate: Estimate, factor: float = 1) -> str:
    return f"{factor * estimate.value:.2f} ± {factor * Z_95 * estimate.standard_error:.2f}"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = [*THRESHOLDS, *CURVES]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--scale", type=float, default=1, help="multiplies every count of shots")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(argv)
    print("All intervals are 95%.")
    for part in options.parts:
        report = report_threshold if part in THRESHOLDS else report_curve
        report(part, options.scale, options.seed)


if __name__ == "__main__":
    main()
