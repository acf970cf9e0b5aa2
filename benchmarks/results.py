"""Measures the tables of the results page, and the README's plot, and writes them in place.

    python benchmarks/results.py DATA [TABLE ...] [--keep DECODER ...]

DATA holds the public circuits that the page names, under `circuits/` and `hard/`. Times are CPU
time on one thread. A table goes between the comments `<!-- TABLE -->` and `<!-- end -->`.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from contests import Contests, Score, decoder_called
from matplotlib.figure import Figure
from reference_gaps import two_class_gaps
from scoring import Rows, in_turns, ratio, sample, write

import smd
from smd.analysis.statistics.intervals import wilson_interval
from smd.data.bits import pack, unpack
from smd.data.model_files import dem_of, read_circuit
from smd.decoders.base import failed_shots
from smd.graph.matching_graph import MatchingGraph

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "docs/reference/results.md"]

# A title, the circuit, and each decoder's shots.
ANY_CODE = [
    (
        "surface code, d=7",
        "surface/d7_X_p0.002",
        dict.fromkeys(
            ["matching", "correlated", "tesseract", "general_fast", "neural", "cascade"], 200_000
        ),
    ),
    (
        "colour code, d=7",
        "color/superdense_d7_X_p0.002",
        {"chromobius": 40_000, "bposd": 2000, "tesseract": 20_000}
        | dict.fromkeys(["osd", "neural", "cascade"], 40_000),
    ),
    (
        "gross code, [[144,12,12]]",
        "relay/gross_Z_p0.005",
        {"bposd": 100, "relay_bp": 150, "beam": 1000}
        | dict.fromkeys(["osd", "neural", "cascade"], 20_000),
    ),
]
# Distance, rounds, p, shots, and the reference, which is Tesseract where it is quick enough.
MEMORIES = [
    (5, 120, 0.0015, 20_000, "tesseract"),
    (7, 120, 0.0015, 30_000, "tesseract"),
    (9, 9, 0.003, 25_000, "tesseract"),
    (13, 13, 0.0045, 3000, "correlated"),
]
OTHER_CIRCUITS = {
    "circuits/beyond_memory/surgery_cnot_d5": 200_000,
    "circuits/beyond_memory/hex_d5": 15_000,
    "circuits/beyond_memory/honeycomb_em3": 15_000,
    "circuits/beyond_memory/stability": 30_000,
    "circuits/willow/d3_at_q4_5_Z_r10": 100_000,
    "hard/hyperbolic_n60": 15_000,
}
NETWORKS = ["general_fast", "general", "cascade"]
# Ours are filled, and the peers hollow.
STYLES = {
    "neural": ("smd neural", "o", "#0072B2"),
    "cascade": ("smd cascade", "s", "#D55E00"),
    "general_fast": ("smd neural, general_fast", "D", "#56B4E9"),
    "osd": ("smd osd", "^", "#009E73"),
}
PEERS = {
    "matching": "PyMatching",
    "correlated": "PyMatching, correlated",
    "tesseract": "Tesseract",
    "chromobius": "Chromobius",
    "bposd": "BP-OSD",
    "relay_bp": "Relay-BP",
    "beam": "beam search",
}


def rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"


def any_code(data: Path, contests: Contests) -> Rows:
    yield ["circuit", "decoder", "shots", "logical errors", "in 10,000 (95%)", "µs a shot"]
    panels = {}
    for title, name, shots in ANY_CODE:
        circuit = read_circuit(data / "circuits" / f"{name}.stim")
        panels[title] = contests.run(name, circuit, shots)
        for row, (label, score) in enumerate(panels[title].items()):
            count, total = int(score.failures.sum()), len(score.failures)
            low, high = (rounded(1e4 * rate) for rate in wilson_interval(count, total))
            rate = f"{rounded(1e4 * count / total)} ({low}–{high})"
            cells = [f"`{label}`", f"{total:,}", f"{count:,}", rate, rounded(score.microseconds)]
            yield [title * (row == 0), *cells]
    plot(panels, ROOT / "docs/images/accuracy-against-time.png")


def plot(panels: dict[str, dict[str, Score]], path: Path) -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, (title, scores) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for label, score in scores.items():
            count, total = int(score.failures.sum()), len(score.failures)
            rate, (low, high) = count / total, wilson_interval(count, total)
            point = float(score.microseconds), rate
            name, marker, colour = STYLES.get(label, (None, "o", "#555555"))
            style = {"fmt": marker, "color": colour, "mfc": colour if name else "white"}
            axes.errorbar(*point, [[rate - low], [high - rate]], label=name, **style)
            if not name:
                axes.annotate(PEERS[label], point, (6, 3), textcoords="offset points", size=9)
        axes.set(title=title, xscale="log", yscale="log", xlabel="CPU time a shot (µs)")
        axes.set_xlim(right=6 * axes.get_xlim()[1])
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("logical error rate a shot")
    handles = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def surface_codes(_: Path, contests: Contests) -> Rows:
    yield ["memory", "decoder", "logical errors", "÷ the last row's (95%)", "time ÷ PyMatching's"]
    for distance, rounds, p, shots, reference in MEMORIES:
        labels = [one for one in ("matching", "correlated", *NETWORKS) if one != reference]
        name = f"d={distance}, {rounds} rounds, p={p}"
        circuit = smd.memory_circuit(distance=distance, rounds=rounds, p=p)
        scores = contests.run(name, circuit, dict.fromkeys([*labels, reference], shots))
        titles = iter([name, f"{shots:,} shots"])
        for label, score in scores.items():
            share = 1 if label == reference else ratio(score.failures, scores[reference].failures)
            slowness = rounded(score.microseconds / scores["matching"].microseconds)
            yield [next(titles, ""), f"`{label}`", f"{score.failures.sum():,}", share, slowness]


def other_circuits(data: Path, contests: Contests) -> Rows:
    labels = ["correlated", "tesseract", "neural", "cascade"]
    ratios = ["`neural` ÷ `tesseract`", "`cascade` ÷ `tesseract`", "the same, in time"]
    yield ["circuit", "shots", *(f"`{label}`" for label in labels[:2]), *ratios]
    for name, shots in OTHER_CIRCUITS.items():
        circuit = read_circuit(data / f"{name}.stim")
        scores = contests.run(name, circuit, dict.fromkeys(labels, shots))
        search = scores["tesseract"]
        yield [
            f"`{Path(name).name}`",
            f"{shots:,}",
            *(f"{scores[label].failures.sum():,}" for label in labels[:2]),
            *(ratio(scores[label].failures, search.failures) for label in labels[2:]),
            rounded(scores["cascade"].microseconds / search.microseconds),
        ]


def gaps(*_: object) -> Rows:
    yield ["d", "rounds", "p", *(f"`{label}`" for label in NETWORKS)]
    for distance, rounds, p, shots in (
        (5, 5, 0.001, 20_000),
        (9, 9, 0.001, 10_000),
        (5, 120, 0.0015, 1000),
        (9, 9, 0.003, 1000),
    ):
        circuit = smd.memory_circuit(distance=distance, rounds=rounds, p=p)
        dem = dem_of(circuit)
        works = {"peer": two_class_gaps(MatchingGraph.from_dem(dem, decoder="matching"))}
        for label in NETWORKS:
            decoder = decoder_called(label, dem)
            works[label] = partial(decoder.complementary_gaps, bit_packed_shots=True)
        each = in_turns(works, dict.fromkeys(works, sample("gaps", circuit, shots)[0]))[1]
        yield [distance, rounds, p, *(rounded(each[label] / each["peer"]) for label in NETWORKS)]


def streams(*_: object) -> Rows:
    yield ["decoder", "µs a round", "delay in µs: median", "99%", "answers changed"]
    rounds, shots = 300, 1000
    circuit = smd.memory_circuit(distance=7, rounds=rounds, p=0.0015)
    events = unpack(sample("streams", circuit, shots)[0], circuit.num_detectors)
    for label in NETWORKS:
        decoder = decoder_called(label, dem_of(circuit))
        stream, rows = decoder.stream(), np.zeros((shots, rounds + 1, 48), np.bool_)
        for number in range(rounds + 1):
            detectors = stream.next_detectors
            rows[:, number, : len(detectors)] = events[:, detectors]
            stream.push(np.zeros(len(detectors)))
        running, delays, answers = zip(*(streamed(decoder, one) for one in pack(rows)), strict=True)
        changed = (np.array(answers) != decoder.decode_batch(events)).sum()
        times = float(np.mean(running)) / rounds, *np.quantile(delays, [0.5, 0.99])
        yield [f"`{label}`", *(rounded(1e6 * one) for one in times), f"{changed} of {shots:,}"]


def streamed(decoder: Any, rows: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Seconds for all rounds but the last, and from that one to the answer, and the answer."""
    parts = np.array_split(rows[:-1], 3)
    stream, began = decoder.stream(), time.process_time()
    for part in parts:
        stream.push(part, bit_packed=True)
    last = time.process_time()
    stream.push(rows[-1:], bit_packed=True)
    answer = stream.predict()
    return last - began, time.process_time() - last, answer


def calibration(*_: object) -> Rows:
    yield ["decoder", "logical errors: expected", "seen", "shots rated under 10⁻⁵", "seen there"]
    circuit = smd.memory_circuit(distance=7, p=0.003)
    events, flips = sample("calibration", circuit, 100_000)
    for label in NETWORKS:
        decoder = decoder_called(label, dem_of(circuit))
        decoded = decoder.decode_detailed(events, bit_packed_shots=True)
        chances, wrong = decoded.failure_probabilities, failed_shots(decoded, flips)
        assert chances is not None
        sure = chances < 1e-5
        counts = chances.sum(), wrong.sum(), sure.sum(), wrong[sure].sum()
        yield [f"`{label}`", *(f"{count:,.0f}" for count in counts)]


TABLES: dict[str, Callable[[Path, Contests], Rows]] = {
    table.__name__: table
    for table in (any_code, surface_codes, other_circuits, gaps, streams, calibration)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--scores", type=Path, default=Path("runs/results"), help="their folder")
    parser.add_argument(
        "--keep", nargs="+", default=[], help="reuse these decoders' scores, or all"
    )
    flags = parser.parse_args()
    flags.scores.mkdir(parents=True, exist_ok=True)
    for name in flags.tables:
        write(name, TABLES[name](flags.data, Contests(flags.scores, flags.keep)), PAGES)


if __name__ == "__main__":
    main()
