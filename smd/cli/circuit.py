"""smd circuit: write a memory circuit in stim's format."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from smd.codes.css import BASES
from smd.codes.families import CODE_NAMES
from smd.codes.memory import DETECTOR_SETS, NOISE_NAMES, memory_circuit
from smd.codes.transversal import GATES
from smd.data.files import atomic_path, naming_failed_writes, refuse_to_overwrite
from smd.data.matrix_files import read_matrix


def run(argv: Sequence[str]) -> None:
    options = vars(_parser().parse_args(argv))
    out = options.pop("out")
    if options["check_matrices"]:
        if out is not None:
            refuse_to_overwrite(out, options["check_matrices"])
        options["check_matrices"] = [read_matrix(path) for path in options["check_matrices"]]
    text = str(memory_circuit(**options))
    if out is None:
        with naming_failed_writes("stdout"):
            print(text, flush=True)
    else:
        with atomic_path(out) as scratch:
            scratch.write_text(f"{text}\n", encoding="ascii")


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
        help=".npy, .npz, .mtx, or text with a row of 0s and 1s on each line: "
        "the X and Z checks of a css code, or the two factors of an hgp code",
    )
    add(
        "--gates",
        nargs="+",
        choices=GATES,
        type=str.lower,
        default=(),
        help="transversal gates, of which a random layer comes before each round but the first",
    )
    add("--blocks", type=int, default=1, help="copies of the code, for the gates; default: 1")
    add("--seed", type=int, default=0, help="picks the layers of gates; default: 0")
    add("--out", type=Path, metavar="FILE", help="default: standard output")
    return parser
