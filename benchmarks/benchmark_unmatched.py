"""`osd` and the cascade beside their peers, on models that cannot be matched.

    python benchmarks/benchmark_unmatched.py TABLE FOLDER

FOLDER holds `circuits/`, `any_code/` and `tesseract_counts.csv`. Each table is printed as Markdown,
with CPU time on one core.
"""

import argparse
import csv
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import stim
from scipy.stats import binomtest
from scoring import ratio, sample

import smd
from smd.decoders.base import failed_shots as failed
from smd.decoders.beam.decoder import BeamDecoder
from smd.decoders.osd.basis import OneBasis
from smd.graph.problem import Problem

_Answers = TypeVar("_Answers")
Decode = Callable[..., smd.Decoded]

# The circuit, its row of Google's counts, and the shots.
GOOGLES = [
    ("bicycle/n72_k12_d6_X_p0.002", ("bivariate_bicycle", "144"), 80_000),
    ("bicycle/n90_k8_d10_X_p0.002", ("bivariate_bicycle", "180"), 300_000),
    ("color/superdense_d7_X_p0.002", ("superdense_color_code", "73"), 100_000),
    ("color/superdense_d9_X_p0.002", ("superdense_color_code", "121"), 100_000),
]
TWO_GROSS = {"torus": (12, 12), "polynomials": ("x^3 + y^2 + y^7", "y^3 + x + x^2")}
ANY_CODE = {
    "loops3d_5.dem": 3000,
    "loops3d_rounds_4.dem": 500,
    "product_900.dem": 2000,
    "lifted_224.dem": 1000,
    "bch_63.dem": 2000,
    "hamming_7.dem": 50_000,
    "shyps_49.stim": 300,
    "shyps_225.stim": 100,
}


def timed(decode: Callable[..., _Answers], shots: np.ndarray) -> tuple[_Answers, float]:
    """The answers, and the milliseconds of a shot."""
    decode(shots[:1], bit_packed_shots=True)  # Tables are built at first use.
    start = time.process_time()
    decoded = decode(shots, bit_packed_shots=True)
    return decoded, 1e3 * (time.process_time() - start) / len(shots)


def show(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def interval(count: int, shots: int, scale: float) -> str:
    low, high = binomtest(count, shots).proportion_ci()
    return f"{scale * count / shots:.3g} ({scale * low:.3g}–{scale * high:.3g})"


def load(folder: Path, name: str, count: int) -> tuple[Any, np.ndarray, np.ndarray]:
    circuit = stim.Circuit.from_file(folder / "circuits" / f"{name}.stim")
    return circuit.detector_error_model(), *sample(name, circuit, count)


def on_one_basis(dem: stim.DetectorErrorModel, kind: Any, **options: Any) -> Decode:
    basis = OneBasis.of(Problem.from_dem(dem))
    assert basis is not None
    decoder = kind(basis.problem.model, **options)
    return lambda shots, **how: decoder.decode_detailed(shots & basis.mask, **how)


def gross(folder: Path) -> None:
    from smd.decoders.baselines.bposd import BpOsdDecoder

    dem, shots, flips = load(folder, "relay/gross_Z_p0.005", 20_000)
    bare = partial(on_one_basis, dem, BeamDecoder, bare=True)
    contenders: list[tuple[str, Decode, int]] = [
        ("cascade", smd.make_decoder("cascade", dem).decode_detailed, 20_000),
        ("osd", smd.make_decoder("osd", dem).decode_detailed, 10_000),
        ("osd, draws=1", smd.make_decoder("osd", dem, draws=1).decode_detailed, 10_000),
        ("beam", smd.make_decoder("beam", dem).decode_detailed, 1000),
        ("beam32_340iters, bare", bare(preset="beam32_340iters"), 2000),
        ("relay_bp", smd.make_decoder("relay_bp", dem).decode_detailed, 150),
        ("bposd", on_one_basis(dem, BpOsdDecoder), 150),
    ]
    show("decoder", "shots", "logical errors", "in 10,000 (95%)", "ms a shot")
    for name, decode, count in contenders:
        decoded, millis = timed(decode, shots[:count])
        errors = int(failed(decoded, flips[:count]).sum())
        show(name, f"{count:,}", errors, interval(errors, count, 1e4), f"{millis:.3g}")


def latency(folder: Path) -> None:
    show("p", "decoder", "ms a shot in a batch", "alone: median", "99%", "99.9%")
    for p, count in (0.001, 4000), (0.003, 2000):
        dem, shots, _ = load(folder, f"relay/gross_Z_p{p}", count)
        for name, decode in (
            ("cascade", smd.make_decoder("cascade", dem).decode_detailed),
            ("beam8_230iters, bare", on_one_basis(dem, BeamDecoder, bare=True)),
        ):
            batch, alone = timed(decode, shots)[1], []
            for shot in shots:
                start = time.process_time()
                decode(shot[None], bit_packed_shots=True)
                alone.append(1e3 * (time.process_time() - start))
            show(p, name, *(f"{one:.2g}" for one in (batch, *np.percentile(alone, [50, 99, 99.9]))))


def google(folder: Path) -> None:
    with open(folder / "tesseract_counts.csv") as file:
        rows = [row for row in csv.DictReader(file) if (row["basis"], row["p"]) == ("X", "0.002")]
    rates = {(row["code"], row["qubits"]): int(row["failures"]) / int(row["shots"]) for row in rows}
    show("circuit", "shots", "logical errors", "÷ Google's rate (95%)", "ms a shot")
    for name, key, count in GOOGLES:
        dem, shots, flips = load(folder, name, count)
        decoded, millis = timed(smd.make_decoder("cascade", dem).decode_detailed, shots)
        errors = int(failed(decoded, flips).sum())
        show(name, f"{count:,}", errors, interval(errors, count, 1 / rates[key]), f"{millis:.2g}")


def any_code(folder: Path) -> None:
    show("model", "shots", "cascade", "bposd", "÷ (95%)", "ms: cascade", "bposd", "÷")
    for name, count in ANY_CODE.items():
        text = (folder / "any_code" / name).read_text()
        is_model = name.endswith(".dem")
        dem = (
            stim.DetectorErrorModel(text) if is_model else stim.Circuit(text).detector_error_model()
        )
        events, flips, _ = dem.compile_sampler(seed=0).sample(count)
        shots = np.packbits(events, axis=1, bitorder="little")
        (ours, quick), (theirs, slow) = (
            timed(smd.make_decoder(one, dem).decode_detailed, shots) for one in ("cascade", "bposd")
        )
        own, peers = failed(ours, flips), failed(theirs, flips)
        show(
            *(name, f"{count:,}", own.sum(), peers.sum(), ratio(own, peers) if own.any() else ""),
            *(f"{one:.2g}" for one in (quick, slow, quick / slow)),
        )


def sizes(_: Path) -> None:
    show("qubits", "rounds", "errors", "shots", "logical errors", "ms a shot", "ns an error", "MB")
    for qubits, rounds, count in (144, 12, 4000), (288, 18, 1500), (144, 120, 400):
        code: dict[str, Any] = TWO_GROSS if qubits == 288 else {"qubits": qubits}
        circuit = smd.memory_circuit(
            code="bicycle", rounds=rounds, noise="uniform", p=0.004, **code
        )
        dem, (shots, flips) = circuit.detector_error_model(), sample("sizes", circuit, count)
        before = resident_megabytes()
        decoder = smd.make_decoder("cascade", dem)
        decoded, millis = timed(decoder.decode_detailed, shots)
        show(
            *(qubits, rounds, f"{dem.num_errors:,}", f"{count:,}", failed(decoded, flips).sum()),
            *(f"{millis:.2g}", f"{1e6 * millis / dem.num_errors:.1f}"),
            f"{resident_megabytes() - before:.0f}",
        )
        _KEPT.append(decoder)


_KEPT: list[smd.Decoder] = []  # Freed memory would hide that of the next decoder.


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


def confidence(_: Path) -> None:
    circuits: dict[str, tuple[dict[str, Any], int]] = {
        "gross code, uniform p=0.006": ({"qubits": 144, "noise": "uniform", "p": 0.006}, 6000),
        "[[108,8,10]], SI1000 p=0.003": ({"qubits": 108, "p": 0.003}, 20_000),
        "colour d=7, SI1000 p=0.002": ({"code": "color", "distance": 7, "p": 0.002}, 60_000),
    }
    for name, (options, count) in circuits.items():
        circuit = smd.memory_circuit(code=options.pop("code", "bicycle"), **options)
        decoder = smd.make_decoder("cascade", circuit.detector_error_model())
        shots, flips = sample(name, circuit, count)
        decoded, slow = timed(partial(decoder.decode_detailed, gap_limit=60), shots)
        quick = timed(decoder.decode_batch, shots[: count // 2])[1]
        chances, wrong = decoded.failure_probabilities, failed(decoded, flips)
        assert chances is not None
        decades = np.floor(np.log10(chances)).clip(-5, -1)
        seen = (
            f"{wrong[decades == one].sum()}, {chances[decades == one].sum():.1f}"
            for one in range(-1, -6, -1)
        )
        show(name, f"{count:,}", *seen, f"{slow / quick:.1f}")
        kept = wrong[np.argsort(chances)].cumsum()
        shares = 0, 0.01, 0.03, 0.1, 0.3
        show("discarding", *(f"{x:.0%}: {kept[int(count * (1 - x)) - 1]}" for x in shares))


def main() -> None:
    tables = {run.__name__: run for run in (gross, latency, google, any_code, sizes, confidence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    flags = parser.parse_args()
    tables[flags.table](flags.folder)


if __name__ == "__main__":
    main()
