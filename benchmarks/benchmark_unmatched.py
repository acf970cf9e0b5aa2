"""The cascade's latency, memory and calibration on models that cannot be matched.

    python benchmarks/benchmark_unmatched.py TABLE FOLDER

FOLDER holds `circuits/`. Each table is printed as Markdown, with CPU time on one core.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import stim
from scoring import sample

import smd
from smd.decoders.base import failed_shots as failed
from smd.decoders.beam.decoder import BeamDecoder
from smd.decoders.osd.basis import OneBasis
from smd.graph.problem import Problem

_Answers = TypeVar("_Answers")
Decode = Callable[..., smd.Decoded]

TWO_GROSS = {"torus": (12, 12), "polynomials": ("x^3 + y^2 + y^7", "y^3 + x + x^2")}


def timed(decode: Callable[..., _Answers], shots: np.ndarray) -> tuple[_Answers, float]:
    """The answers, and the milliseconds of a shot."""
    decode(shots[:1], bit_packed_shots=True)  # Tables are built at first use.
    start = time.process_time()
    decoded = decode(shots, bit_packed_shots=True)
    return decoded, 1e3 * (time.process_time() - start) / len(shots)


def show(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def load(folder: Path, name: str, count: int) -> tuple[Any, np.ndarray, np.ndarray]:
    circuit = stim.Circuit.from_file(folder / "circuits" / f"{name}.stim")
    return circuit.detector_error_model(), *sample(name, circuit, count)


def on_one_basis(dem: stim.DetectorErrorModel, kind: Any, **options: Any) -> Decode:
    basis = OneBasis.of(Problem.from_dem(dem))
    assert basis is not None
    decoder = kind(basis.problem.model, **options)
    return lambda shots, **how: decoder.decode_detailed(shots & basis.mask, **how)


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
    tables = {run.__name__: run for run in (latency, sizes, confidence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    flags = parser.parse_args()
    tables[flags.table](flags.folder)


if __name__ == "__main__":
    main()
