"""Measures the tables of docs/reference/any-code.md, and writes them in place.

    python benchmarks/benchmark_any_code.py DATA [TABLE ...] [--keep DECODER ...]

DATA holds the public circuits that the page names, and Google's `tesseract_counts.csv`. Times are
CPU time on one thread.
"""

import argparse
import csv
import re
from pathlib import Path
from typing import Any

import stim
from contests import Contests, Score
from scoring import Rows, Source, ratio, write

import smd
from smd.analysis.statistics.intervals import wilson_interval
from smd.data.model_files import dem_of, read_circuit, read_dem
from smd.decoders.model import DecoderModel
from smd.decoders.neural.choice import default_name

PAGE = Path(__file__).parents[1] / "docs/reference/any-code.md"
OURS = "osd", "neural", "cascade"
COLOUR_11 = {"code": "color_superdense", "distance": 11, "basis": "X"}
# A title; a file and a factor on its noise, or the options of a circuit of ours; and the shots.
UNSEEN: list[tuple[str, Any, int]] = [
    ("gross code, p=0.00625", ("circuits/relay/gross_Z_p0.005.stim", 1.25), 6000),
    ("colour d=9, p=0.003", ("circuits/color/superdense_d9_X_p0.002.stim", 1.5), 15_000),
    ("colour d=11, p=0.003", {**COLOUR_11, "p": 0.003}, 10_000),
]
# The same, with the code and qubits of a row of Google's counts.
GOOGLES: list[tuple[str, Any, int, tuple[str, str]]] = [
    ("[[72,12,6]]", "circuits/bicycle/n72_k12_d6_X_p0.002.stim", 80_000, ("bivariate", "144")),
    ("[[90,8,10]]", "circuits/bicycle/n90_k8_d10_X_p0.002.stim", 300_000, ("bivariate", "180")),
    ("colour d=7", "circuits/color/superdense_d7_X_p0.002.stim", 100_000, ("superdense", "73")),
    ("colour d=9", "circuits/color/superdense_d9_X_p0.002.stim", 100_000, ("superdense", "121")),
    ("colour d=11", {**COLOUR_11, "p": 0.002}, 80_000, ("superdense", "181")),
]
NEW_GATES = {"blocks": 2, "gates": ["cz", "s"]}
UNUSUAL: list[tuple[str, Any, int]] = [
    ("Y-biased noise, d=5", "hard/y_bias_d5.stim", 300_000),
    ("erasure, d=5", "hard/erasure_d5.stim", 60_000),
    ("CNOTs on six blocks, d=3", "hard/transversal_6x6.stim", 100_000),
    ("one CNOT, d=3", "circuits/transversal_cx/d3_X_p0.002.stim", 30_000),
    ("one CNOT, d=5", "circuits/transversal_cx/d5_X_p0.002.stim", 40_000),
    ("one CNOT, d=7", "circuits/transversal_cx/d7_X_p0.002.stim", 20_000),
    ("CZ and S, colour d=5", {"code": "color", "distance": 5, "p": 0.002, **NEW_GATES}, 15_000),
    (
        "CZ and S, unrotated d=4",
        {"code": "unrotated", "distance": 4, "rounds": 5, "p": 0.002, **NEW_GATES},
        25_000,
    ),
]
OTHERS: list[tuple[str, Any, int]] = [
    ("3D toric code", "any_code/loops3d_5.dem", 5000),
    ("the same, with noisy rounds", "any_code/loops3d_rounds_4.dem", 1000),
    ("hypergraph product, 900 qubits", "any_code/product_900.dem", 4000),
    ("lifted product, 224 qubits", "any_code/lifted_224.dem", 10_000),
    ("BCH code, 63 bits", "any_code/bch_63.dem", 5000),
    ("Hamming code", "any_code/hamming_7.dem", 100_000),
    ("SHYPS, 49 qubits", "any_code/shyps_49.stim", 20_000),
    ("SHYPS, 225 qubits", "any_code/shyps_225.stim", 1000),
    ("[[72,12,6]], both bases stored", "circuits/relay/n72_both_bases_p0.003.stim", 10_000),
    ("hyperbolic surface code", "hard/hyperbolic_n60.stim", 20_000),
    ("points on a 3D torus", "hard/torus3d_8.dem", 3000),
    ("16 yoked patches", "hard/yoked_16.stim", 2000),
    ("surface code, d=5", "circuits/surface/d5_X_p0.002.stim", 60_000),
    ("lattice surgery, d=3", "circuits/beyond_memory/surgery_cnot_d3.stim", 20_000),
    ("honeycomb code", "circuits/beyond_memory/honeycomb_em3.stim", 10_000),
    ("stability experiment", "circuits/beyond_memory/stability.stim", 20_000),
]


def source_of(data: Path, given: Any) -> Source:
    if isinstance(given, dict):
        return smd.memory_circuit(**given)
    if isinstance(given, str):
        return (read_dem if given.endswith(".dem") else read_circuit)(data / given)
    name, factor = given
    noise = r"\b(DEPOLARIZE.|._ERROR|MX?)\((.*?)\)"
    text = (data / name).read_text()
    return stim.Circuit(re.sub(noise, lambda one: f"{one[1]}({factor * float(one[2])})", text))


def counts(*scores: Score) -> list[str]:
    return [f"{score.failures.sum():,}" for score in scores]


def beside_osd(cases: list[tuple[str, Any, int]], data: Path, contests: Contests) -> Rows:
    errors = ["logical errors: `osd`", "`neural`", "`cascade`", "`neural` ÷ `osd` (95%)"]
    yield ["model", "network", "shots", *errors, "µs: `osd`", "`neural` ÷ that", "`cascade` ÷ that"]
    for title, given, shots in cases:
        source = source_of(data, given)
        dem = dem_of(source) if isinstance(source, stim.Circuit) else source
        osd, neural, cascade = contests.run(title, source, dict.fromkeys(OURS, shots)).values()
        yield [
            *(title, f"`{default_name(DecoderModel(dem))}`", f"{shots:,}"),
            *counts(osd, neural, cascade),
            ratio(neural.failures, osd.failures) if osd.failures.any() else "",
            f"{float(f'{osd.microseconds:.2g}'):,g}",
            *(f"{one.microseconds / osd.microseconds:.2g}" for one in (neural, cascade)),
        ]


def unseen(data: Path, contests: Contests) -> Rows:
    return beside_osd(UNSEEN, data, contests)


def others(data: Path, contests: Contests) -> Rows:
    return beside_osd(OTHERS, data, contests)


def google(data: Path, contests: Contests) -> Rows:
    with open(data / "tesseract_counts.csv") as file:
        rates = {
            (row["code"].split("_")[0], row["qubits"]): int(row["failures"]) / int(row["shots"])
            for row in csv.DictReader(file)
            if (row["basis"], row["p"]) == ("X", "0.002")
        }
    yield ["circuit", "shots", "`cascade`'s logical errors", "÷ Google's rate (95%)", "µs a shot"]
    for title, given, shots, key in GOOGLES:
        score = contests.run(title, source_of(data, given), {"cascade": shots})["cascade"]
        count = int(score.failures.sum())
        rate, low, high = (x / rates[key] for x in (count / shots, *wilson_interval(count, shots)))
        share = f"{rate:.2f} ({low:.2f}–{high:.2f})"
        yield [title, f"{shots:,}", count, share, f"{float(f'{score.microseconds:.2g}'):,g}"]


def unusual(data: Path, contests: Contests) -> Rows:
    errors = ["logical errors: Tesseract", "`osd`", "`neural`", "`cascade`"]
    times = ["µs: Tesseract", "`osd`", "`neural`", "`cascade`"]
    yield ["model", "shots", *errors, "`neural` ÷ Tesseract (95%)", *times]
    for title, given, shots in UNUSUAL:
        labels = dict.fromkeys(("tesseract", *OURS), shots)
        scores = contests.run(title, source_of(data, given), labels)
        yield [
            *(title, f"{shots:,}", *counts(*scores.values())),
            ratio(scores["neural"].failures, scores["tesseract"].failures),
            *(f"{float(f'{one.microseconds:.2g}'):,g}" for one in scores.values()),
        ]


def main() -> None:
    tables = {table.__name__: table for table in (unseen, google, unusual, others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--scores", type=Path, default=Path("runs/any_code"), help="their folder")
    parser.add_argument("--keep", nargs="+", default=[], help="reuse these decoders' scores")
    flags = parser.parse_args()
    flags.scores.mkdir(parents=True, exist_ok=True)
    for name in flags.tables:
        write(name, tables[name](flags.data, Contests(flags.scores, flags.keep)), [PAGE])


if __name__ == "__main__":
    main()
