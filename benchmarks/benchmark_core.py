"""The general networks and the cascade at large distances, at low noise and near the threshold.

python benchmarks/benchmark_core.py PART [--decoder NAME ...]

The noise is SI1000, with d rounds. Times are CPU time on one thread.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import stim
from benchmark_neural import decoder_called
from measure_general import ratio, sample
from reference_gaps import two_class_gaps

import smd
from smd.analysis.rare.estimates import smallest_failures
from smd.analysis.rare.planted import PlantedPaths
from smd.analysis.statistics.thresholds import fit_threshold
from smd.data.model_files import dem_of
from smd.graph.matching_graph import MatchingGraph

NETWORKS = ["general_fast", "general", "cascade"]
# Where each decoder's curves cross, roughly.
_CROSSINGS = {"matching": 0.004, "correlated": 0.0045}
_TURNS = 5


def memory(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    return smd.memory_circuit(distance=distance, rounds=rounds or distance, p=p)


def timed(works: dict[str, Callable], events: np.ndarray) -> tuple[dict, dict[str, float]]:
    """Each work's results and microseconds a shot. They take turns, after a turn to warm up."""
    results: dict[str, list] = {name: [] for name in works}
    seconds, turns = dict.fromkeys(works, 0.0), np.array_split(events, _TURNS)
    for number, turn in enumerate(turns):
        for name, work in works.items():
            began = time.process_time()
            results[name].append(work(turn))
            seconds[name] += (time.process_time() - began) * (number > 0)
    count = len(events) - len(turns[0])
    each = {name: 1e6 * total / count for name, total in seconds.items()}
    return {name: np.concatenate(parts) for name, parts in results.items()}, each


def noisy(names: list[str]) -> None:
    names = ["matching", "correlated", *(names or ["general_fast"])]
    print("| d | p | shots |", " | ".join(names), "| ÷ correlated | time ÷ correlated's |")
    for distance, p, shots in (
        (13, 0.0045, 8000),
        (17, 0.005, 2500),
        (21, 0.005, 1500),
        (25, 0.0045, 1500),
    ):
        circuit = memory(distance, p)
        events, flips = sample(f"noisy {distance}", circuit, shots)
        decoders = {name: decoder_called(name, dem_of(circuit)) for name in names}
        works: dict[str, Callable] = {
            name: partial(one.decode_batch, bit_packed_shots=True) for name, one in decoders.items()
        }
        answers, each = timed(works, events)
        failed = {name: (answer != flips).any(axis=1) for name, answer in answers.items()}
        cells = [f"{one.sum():,}" for one in failed.values()]
        cells += [ratio(failed[names[-1]], failed["correlated"])]
        share = each[names[-1]] / each["correlated"]
        print(
            f"| {distance} | {p} | {shots:,} |", " | ".join(cells), f"| {share:.2f} |", flush=True
        )


def threshold(names: list[str]) -> None:
    print("| decoder | shots a point | threshold (95%) |")
    for name in names or ["matching", "correlated", *NETWORKS]:
        middle, shots = _CROSSINGS.get(name, 0.0048), 4000
        points = []
        for distance in 5, 9, 13:
            for p in middle * np.array([0.85, 0.95, 1.05, 1.15]):
                circuit = memory(distance, p)
                events, flips = sample(f"threshold {distance} {p}", circuit, shots)
                answers = decoder_called(name, dem_of(circuit)).decode_batch(
                    events, bit_packed_shots=True
                )
                points.append((distance, p, (answers != flips).sum(), shots))
        found = fit_threshold(*np.transpose(points)).threshold
        print(
            f"| `{name}` | {shots:,} | {found.value:.3%} ± {1.96 * found.standard_error:.3%} |",
            flush=True,
        )


def faults(names: list[str]) -> None:
    """The smallest failing set of errors that some searches meet, at d=21 and p=0.001."""
    dem = dem_of(memory(21, 0.001))
    for name in names or ["correlated", *NETWORKS]:
        found = smallest_failures(dem, decoder_called(name, dem), searches=4)
        print(name, found[0].faults, flush=True)


def planted(names: list[str]) -> None:
    """Logical errors at p=0.001 on the same planted shots, whose weights are cut off at a cap."""
    for distance in 15, 17:
        dem = dem_of(memory(distance, 0.001))
        shots = PlantedPaths(dem, filled=0.42).sample(100_000, seed=101 + distance)
        count, run = len(shots.weights), partial(_failures, dem, shots.events, shots.flips)
        is_hard = run("matching", np.ones(count, np.bool_))
        weights = shots.weights / np.sort(shots.weights[is_hard])[-100]
        # To save time, light shots and heavy ones that matching gets right are thinned.
        is_easy = (weights >= 30) & ~is_hard
        kept = np.random.default_rng(0).random(count) < 4 * weights
        kept &= ~is_easy | (np.random.default_rng(1).random(count) < 0.1)
        weights = (weights.clip(0.25, 1) * np.where(is_easy, 10, 1))[kept]
        theirs = weights * run("correlated", kept)
        for name in names or ["general_fast", "cascade"]:
            ours = weights * run(name, kept)
            share = ours.sum() / theirs.sum()
            spread = np.exp(1.96 * np.linalg.norm(ours - share * theirs) / ours.sum())
            counts = f"{np.count_nonzero(ours)} to {np.count_nonzero(theirs)}"
            interval = f"{share / spread:.2f}–{share * spread:.2f}"
            print(f"| {distance} | `{name}` | {counts} | {share:.2f} ({interval}) |", flush=True)


def _failures(
    dem: stim.DetectorErrorModel, events: np.ndarray, flips: np.ndarray, name: str, kept: np.ndarray
) -> np.ndarray:
    answers = decoder_called(name, dem).decode_batch(events[kept], bit_packed_shots=True)
    return (answers != flips[kept]).any(axis=1)


def gaps(names: list[str]) -> None:
    names = names or [*NETWORKS, "tesseract"]
    print("| d | rounds | p | PyMatching, µs a shot |", " | ".join(names), "|")
    for distance, rounds, p, shots in (
        (5, 5, 0.001, 20_000),
        (9, 9, 0.001, 10_000),
        (15, 15, 0.001, 2000),
        (5, 120, 0.0015, 500),
        (9, 9, 0.003, 500),
    ):
        circuit = memory(distance, p, rounds)
        dem = dem_of(circuit)
        works = {"peer": two_class_gaps(MatchingGraph.from_dem(dem, decoder="matching"))}
        for name in names:
            works[name] = partial(
                decoder_called(name, dem).complementary_gaps, bit_packed_shots=True
            )
        each = timed(works, sample("gaps", circuit, shots)[0])[1]
        cells = " | ".join(f"{each[name] / each['peer']:.2f}" for name in names)
        print(f"| {distance} | {rounds} | {p} | {each['peer']:,.0f} | {cells} |", flush=True)


def tail(names: list[str]) -> None:
    print("| d=7, p=0.003 | shots | under 1e-5 | expected | failed | all: expected | failed |")
    circuit, shots = memory(7, 0.003), 400_000
    events, flips = sample("tail", circuit, shots)
    for name in names or NETWORKS:
        decoded = decoder_called(name, dem_of(circuit)).decode_detailed(
            events, bit_packed_shots=True
        )
        chances, failed = decoded.failure_probabilities, (decoded.predictions != flips).any(axis=1)
        sure = chances < 1e-5
        print(
            f"| `{name}` | {shots:,} | {sure.sum():,} | {chances[sure].sum():.1f} | "
            f"{failed[sure].sum()} | {chances.sum():,.0f} | {failed.sum():,} |",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (noisy, threshold, faults, planted, gaps, tail)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--decoder", nargs="*", default=[])
    options = parser.parse_args()
    parts[options.part](options.decoder)
