"""Logical errors and time of the quick decoders on the same shots, and the README's plot.

    python benchmarks/benchmark_speed.py FOLDER SURGERY.stim

FOLDER is that of measure_general.py, and keeps each decoder's failed shots and the plot. Times
are CPU time on one thread and bit-packed shots, and the decoders take turns. Correlated matching
runs on the better of its two decompositions. FOLDER does not notice new weights: after a change,
delete the files of the decoders that use them.
"""

import argparse
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymatching
import stim
from matplotlib.figure import Figure
from measure_general import better_correlated, enough_shots, kept_failures, ratio, sample
from reference_tesseract import fastest_equal_run

import smd
from smd.analysis.statistics.intervals import wilson_interval
from smd.data.bits import unpack
from smd.data.model_files import dem_of, read_circuit

DECODERS: dict[str, tuple[str, dict[str, Any]]] = {
    "matching": ("matching", {}),
    "correlated": ("correlated", {"resplit": True}),
    "general_fast": ("neural", {"checkpoint": "general_fast"}),
    "general": ("neural", {"checkpoint": "general"}),
    "cascade": ("cascade", {}),
    "tesseract": ("tesseract", {}),
}
# Distance, rounds, p, shots, and whether it is plotted.
MEMORIES = [
    (5, 120, 0.0015, 40_000, True),
    (7, 120, 0.0015, 60_000, False),
    (11, 120, 0.0015, 0, False),
    (11, 11, 0.003, 15_000, True),
]
_TURNS, _DEFECTS_IN_A_TURN, _TESSERACT_SHARE, _PEER_DEFECTS = 10, 60_000, 0.05, 2500


@dataclass(frozen=True)
class Case:
    name: str
    shots: int
    failures: dict[str, np.ndarray]
    microseconds: dict[str, float]


def times(name: str, circuit: stim.Circuit, decoders: dict, with_peer: bool) -> dict[str, float]:
    defects = np.bitwise_count(sample(name, circuit, 100)[0]).sum() / 100
    events, _ = sample(name, circuit, round(_TURNS * _DEFECTS_IN_A_TURN / defects))
    plain = pymatching.Matching.from_detector_error_model(dem_of(circuit))
    timed = {**decoders, "matching": plain}
    seconds, counts = dict.fromkeys(timed, 0.0), dict.fromkeys(timed, 0)
    for decoder in timed.values():
        decoder.decode_batch(events[:2], bit_packed_shots=True)
    for turn in np.array_split(events, _TURNS):
        for label, decoder in timed.items():
            own = turn[: round(_TESSERACT_SHARE * len(turn))] if label == "tesseract" else turn
            start = time.process_time()
            decoder.decode_batch(own, bit_packed_shots=True)
            seconds[label] += time.process_time() - start
            counts[label] += len(own)
    each = {label: 1e6 * seconds[label] / counts[label] for label in timed}
    if with_peer:
        shots = unpack(events[: round(_PEER_DEFECTS / defects)], circuit.num_detectors).view(bool)
        costs = np.array([solution.cost for solution in decoders["tesseract"].solve_batch(shots)])
        run = fastest_equal_run(circuit, shots, costs, surface=True)
        each[f"tesseract_decoder ({run.setting})"] = 1e6 * run.seconds / len(shots)
    return each


def measure(name: str, circuit: stim.Circuit, shots: int, plotted: bool, folder: Path) -> Case:
    dem, failures = dem_of(circuit), {}
    events, flips = sample(name, circuit, shots)
    stem = folder / f"{name} {shots}"
    makers = {
        label: partial(smd.make_decoder, kind, dem, **options)
        for label, (kind, options) in DECODERS.items()
    }
    for label, make in list(makers.items()) if shots else ():
        if label == "correlated":
            resplit, failures[label] = better_correlated(stem, dem, events, flips)
            makers[label] = partial(make, resplit=resplit)
        else:
            failures[label] = kept_failures(Path(f"{stem} {label}.npy"), make, events, flips)
    decoders = {label: make() for label, make in makers.items()}
    case = Case(name, shots, failures, times(name, circuit, decoders, plotted))
    for label, each in case.microseconds.items():
        counted = " | "
        if label in failures:
            counted = f"{failures[label].sum():,} | {ratio(failures[label], failures['tesseract'])}"
        title = name + f", {shots:,} shots" * (shots > 0) if label == "matching" else ""
        share = each / case.microseconds["matching"]
        print(f"| {title} | {label} | {counted} | {each:,.0f} | {share:,.2f} |", flush=True)
    return case


def plot(cases: list[Case], path: Path) -> None:
    figure = Figure(figsize=(3.8 * len(cases), 4), layout="constrained")
    for axes, case in zip(figure.subplots(1, len(cases)), cases, strict=True):
        for label, each in case.microseconds.items():
            if label not in case.failures:
                axes.axvline(each, color="grey", ls="--", label="tesseract_decoder (time only)")
                continue
            count = int(case.failures[label].sum())
            low, high = (case.shots * rate for rate in wilson_interval(count, case.shots))
            axes.errorbar(each, count, [[count - low], [high - count]], fmt="o", label=label)
        axes.set(xscale="log", xlabel="µs a shot", ylabel=f"failures in {case.shots:,} shots")
        axes.set(title=case.name, ylim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("surgery", type=Path)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    print("| | decoder | failures | ÷ Tesseract's | µs a shot | ÷ PyMatching's |")
    plotted = []
    for distance, rounds, p, shots, is_plotted in MEMORIES:
        circuit = smd.memory_circuit(distance=distance, rounds=rounds, p=p)
        name = f"si1000 d={distance}, {rounds} rounds, p={p}"
        plotted += [measure(name, circuit, shots, is_plotted, options.folder)] * is_plotted
    name, circuit = options.surgery.stem, read_circuit(options.surgery)
    plotted.append(measure(name, circuit, enough_shots(name, circuit), True, options.folder))
    plot(plotted, options.folder / "accuracy-against-time.png")


if __name__ == "__main__":
    main()
