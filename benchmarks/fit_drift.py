"""Fitted models on simulated devices, each scored on shots that it was not fitted to.

python benchmarks/fit_drift.py pools --distance 3 --seeds 4
python benchmarks/fit_drift.py true_model perfect_ends_d5.stim
python benchmarks/fit_drift.py recorded ideal.stim measurements.b8 guess.stim
"""

import argparse
import warnings

import numpy as np
import stim
from fit_sycamore import summary

import smd
from smd.data.model_files import dem_of, read_circuit

GOOD_AND_BAD = (0.001, 28_000), (0.008, 12_000)


def counts(
    decoder: str, models: list[stim.DetectorErrorModel], shots: np.ndarray, flips: np.ndarray
) -> list[int]:
    ours, theirs = (
        (smd.make_decoder(decoder, model).decode_batch(shots) != flips).any(axis=1)
        for model in models
    )
    return [ours.sum(), theirs.sum(), (ours & theirs).sum(), len(shots)]


def pools(flags: argparse.Namespace) -> None:
    def circuit(p: float) -> stim.Circuit:
        return smd.memory_circuit(distance=flags.distance, rounds=10, p=p)

    totals = np.zeros(4, int)
    for seed in range(flags.seeds):
        parts = (
            circuit(p)
            .compile_detector_sampler(seed=1000 * seed + count + 7)
            .sample(count, separate_observables=True)
            for p, count in GOOD_AND_BAD
        )
        shots, flips = map(np.concatenate, zip(*parts, strict=True))
        dem = smd.fit_error_model(circuit(0), shots[::2])
        totals += counts("cascade", [dem, dem_of(circuit(0.003))], shots[1::2], flips[1::2])
    print(f"fitted against p=0.003: {summary(*totals)}")


def true_model(flags: argparse.Namespace) -> None:
    circuit = read_circuit(flags.circuit)
    sampler = circuit.compile_detector_sampler(seed=1)
    dem = smd.fit_error_model(circuit.without_noise(), sampler.sample(10_000))
    shots, flips = sampler.sample(flags.shots, separate_observables=True)
    found = counts("tesseract", [dem, dem_of(circuit)], shots, flips)
    print(f"fitted against true: {summary(*found)}")


def recorded(flags: argparse.Namespace) -> None:
    circuit = read_circuit(flags.circuit)
    readings = stim.read_shot_data_file(
        path=flags.measurements, format="b8", num_measurements=circuit.num_measurements
    )
    converter = circuit.compile_m2d_converter()
    shots, flips = converter.convert(measurements=readings, separate_observables=True)
    models = [smd.fit_error_model(circuit, shots[::2]), dem_of(read_circuit(flags.guess))]
    found = counts("cascade", models, shots[1::2], flips[1::2])
    print(f"fitted against the guess: {summary(*found)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    pooled, known = commands.add_parser("pools"), commands.add_parser("true_model")
    pooled.add_argument("--distance", type=int, default=3)
    pooled.add_argument("--seeds", type=int, default=1)
    pooled.set_defaults(run=pools)
    known.add_argument("circuit")
    known.add_argument("--shots", type=int, default=100_000)
    known.set_defaults(run=true_model)
    given = commands.add_parser("recorded")
    for name in "circuit", "measurements", "guess":
        given.add_argument(name)
    given.set_defaults(run=recorded)
    flags = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        flags.run(flags)


if __name__ == "__main__":
    main()
