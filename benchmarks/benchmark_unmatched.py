"""The time and memory of `osd`, and the calibration of `osd` and `neural`.

    python benchmarks/benchmark_unmatched.py TABLE

Each table is printed as Markdown, with CPU time on one core.
"""

import argparse
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scoring import sample

import smd
from smd.decoders.base import failed_shots as failed

_Answers = TypeVar("_Answers")

TWO_GROSS = {"torus": (12, 12), "polynomials": ("x^3 + y^2 + y^7", "y^3 + x + x^2")}


def timed(decode: Callable[..., _Answers], shots: np.ndarray) -> tuple[_Answers, float]:
    """The answers, and the milliseconds of a shot."""
    decode(shots[:1], bit_packed_shots=True)  # Tables are built at first use.
    start = time.process_time()
    decoded = decode(shots, bit_packed_shots=True)
    return decoded, 1e3 * (time.process_time() - start) / len(shots)


def show(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def sizes() -> None:
    show("qubits", "rounds", "errors", "shots", "logical errors", "ms a shot", "ns an error", "MB")
    for qubits, rounds, count in (144, 12, 4000), (288, 18, 1500), (144, 120, 400):
        code: dict[str, Any] = TWO_GROSS if qubits == 288 else {"qubits": qubits}
        circuit = smd.memory_circuit(
            code="bicycle", rounds=rounds, noise="uniform", p=0.004, **code
        )
        dem, (shots, flips) = circuit.detector_error_model(), sample("sizes", circuit, count)
        before = resident_megabytes()
        decoder = smd.make_decoder("osd", dem)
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


def confidence() -> None:
    circuits: dict[str, tuple[dict[str, Any], int]] = {
        "gross code, uniform p=0.006": ({"qubits": 144, "noise": "uniform", "p": 0.006}, 6000),
        "[[108,8,10]], SI1000 p=0.003": ({"qubits": 108, "p": 0.003}, 20_000),
        "colour d=7, SI1000 p=0.002": ({"code": "color", "distance": 7, "p": 0.002}, 60_000),
    }
    for (name, (options, count)), kind in product(circuits.items(), ("osd", "neural")):
        circuit = smd.memory_circuit(**{"code": "bicycle", **options})
        decoder = smd.make_decoder(kind, circuit.detector_error_model())
        shots, flips = sample(name, circuit, count)
        decoded = decoder.decode_detailed(shots, bit_packed_shots=True, gap_limit=60)
        chances, wrong = decoded.failure_probabilities, failed(decoded, flips)
        assert chances is not None
        decades = np.floor(np.log10(chances)).clip(-5, -1)
        seen = (
            f"{wrong[decades == one].sum()}, {chances[decades == one].sum():.1f}"
            for one in range(-1, -6, -1)
        )
        show(name, kind, f"{count:,}", *seen)


def main() -> None:
    tables = {run.__name__: run for run in (sizes, confidence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    tables[parser.parse_args().table]()


if __name__ == "__main__":
    main()
