"""Bivariate bicycle codes (Bravyi et al., Nature 627, 778)."""

import re
from typing import NamedTuple

from smd.codes.css import Check, CssCode, check_code_size
from smd.codes.schedule import one_basis_after_the_other


class NamedBicycle(NamedTuple):
    distance: int
    torus: tuple[int, int]
    polynomials: tuple[str, str]


BICYCLES_BY_QUBITS = {
    72: NamedBicycle(6, (6, 6), ("x^3 + y + y^2", "y^3 + x + x^2")),
    90: NamedBicycle(10, (15, 3), ("x^9 + y + y^2", "1 + x^2 + x^7")),
    108: NamedBicycle(10, (9, 6), ("x^3 + y + y^2", "y^3 + x + x^2")),
    144: NamedBicycle(12, (12, 6), ("x^3 + y + y^2", "y^3 + x + x^2")),
}

# The published seven-layer round: when a check meets its three left and three right qubits.
_LAYERS = {"X": (5, 1, 6, 3, 2, 4), "Z": (2, 3, 4, 0, 5, 1)}
_FACTOR = r"([xy])(?:\^(-?[0-9]{1,9}))?"
_TERM = re.compile(rf"1|{_FACTOR}(?:\*?{_FACTOR})*")


def bicycle_code(torus: tuple[int, int], polynomials: tuple[str, str]) -> CssCode:
    """The code with X checks [A | B] and Z checks [Bᵀ | Aᵀ], where x and y shift the torus."""
    width, height = torus
    check_code_size(2 * width * height)
    a, b = (_powers(polynomial, torus) for polynomial in polynomials)
    check_code_size(0, 2 * width * height * (len(a) + len(b)))
    cells = [(i, j) for i in range(width) for j in range(height)]
    checks = []
    for basis, blocks, sign, (dx, dy) in (("X", (a, b), 1, (1, 0)), ("Z", (b, a), -1, (0, 1))):
        for i, j in cells:
            qubits = tuple(
                side * len(cells) + (i + sign * di) % width * height + (j + sign * dj) % height
                for side, block in enumerate(blocks)
                for di, dj in block
            )
            checks.append(Check(basis, qubits, _LAYERS[basis], (2 * i + dx, 2 * j + dy)))
    if not len(a) == len(b) == 3:
        checks = one_basis_after_the_other(checks)
    return CssCode.from_checks(
        [(2 * i + side, 2 * j + side) for side in (0, 1) for i, j in cells], checks
    )


def _powers(polynomial: str, torus: tuple[int, int]) -> list[tuple[int, int]]:
    """The powers of x and y in each term, in the order written."""
    powers = []
    for term in "".join(str(polynomial).split()).replace("**", "^").split("+"):
        if not _TERM.fullmatch(term):
            raise ValueError(
                f"Cannot read the term {term!r} of the polynomial {polynomial!r}. "
                "Write it like '1 + x^3 + x*y^2'."
            )
        factors = re.findall(_FACTOR, term)
        x, y = (sum(int(power or 1) for name, power in factors if name == axis) for axis in "xy")
        powers.append((x % torus[0], y % torus[1]))
    if len(set(powers)) < len(powers):
        raise ValueError(
            f"Two terms of {polynomial!r} are equal on a {torus[0]} by {torus[1]} torus, "
            "and cancel. Remove them, or use a larger torus."
        )
    return powers
