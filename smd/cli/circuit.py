"""smd circuit: write a memory circuit in stim's format."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from smd.codes.css import BASES
from smd.codes.families import CODE_NAMES
from smd.codes.memory import DETECTOR_SETS, NOISE_NAMES, memory_circuit
from smd.data.files import atomic_path, read_text


def run(argv: Sequence[str]) -> None:
    options = vars(_parser().parse_args(argv))
    out = options.pop("out")
    if options["check_matrices"]:
        options["check_matrices"] = [_read_matrix(path) for path in options["check_matrices"]]
    text = f"{memory_circuit(**options)}\n"
    if out is None:
        sys.stdout.write(text)
    else:
        with atomic_path(out) as scratch:
            scratch.write_text(text, encoding="ascii")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="smd circuit", description="Write a memory circuit.")
    add = parser.add_argument
    add("--code", choices=CODE_NAMES, default="surface", help="default: surface")
    add("--distance", type=int, help="picks a built-in code")
    add("--rounds", type=int, help="default: the distance, or 1 under depolarizing noise")
    add("--noise", choices=NOISE_NAMES, default="si1000", help="default: si1000")
    add("--p", type=float, required=True, help="the physical error rate")
    add("--basis", choices=BASES, type=str.upper, default="Z", help="default: Z")
    add(
        "--detectors",
        choices=DETECTOR_SETS,
        type=str.lower,
        default="xyz",
        help="xyz (default) for those of every check, xz for those of the basis alone",
    )
    add("--qubits", type=int, help="picks a built-in bicycle code: 72, 90, 108 or 144")
    add("--polynomials", nargs=2, metavar=("A", "B"), help="of a bicycle code, like 'x^3+y+y^2'")
    add("--torus", nargs=2, type=int, metavar=("L", "M"), help="the orders of x and y")
    add(
        "--check_matrices",
        nargs=2,
        type=Path,
        metavar="FILE",
        help="text files with a row of 0s and 1s on each line: "
        "the X and Z checks of a css code, or the two factors of an hgp code",
    )
    add("--out", type=Path, metavar="FILE", help="default: standard output")
    return parser


def _read_matrix(path: Path) -> NDArray[np.uint8]:
    """Rows of 0s and 1s: run together, or apart as numpy.savetxt and spreadsheets write them."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        words = line.partition("#")[0].replace(",", " ").replace(";", " ").split()
        if not words:
            continue
        try:
            row = [float(word) for word in ("".join(words) if words[0].isdigit() else words)]
        except ValueError:
            row = [np.nan]
        if not set(row) <= {0, 1} or (rows and len(row) != len(rows[0])):
            raise ValueError(
                f"Line {number} of {path} is not a row of the matrix. "
                "Each row needs one 0 or 1 for every column."
            )
        rows.append(row)
    if not rows:
        raise ValueError(f"{path} is empty. Write a row of 0s and 1s on each line.")
    return np.array(rows, dtype=np.uint8)
