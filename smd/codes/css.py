"""A CSS code, laid out in the plane, with the order in which its checks meet their qubits."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from smd.codes import gf2

BASES = ("X", "Z")
MAX_QUBITS = 20_000
MAX_GATES = 1_000_000

Position = tuple[float, float]


class Check(NamedTuple):
    """One stabilizer. It meets `qubits[i]` in the gate layer `layers[i]` of a round."""

    basis: str
    qubits: tuple[int, ...]
    layers: tuple[int, ...]
    position: Position
    color: int = 0

    @property
    def tag(self) -> int:
        """A detector's fourth coordinate, as Chromobius reads it: 0 to 2 for X, 3 to 5 for Z."""
        return self.color + 3 * BASES.index(self.basis)


@dataclass(frozen=True)
class CssCode:
    """Data qubits, checks, and for each basis the supports of the logical operators.

    The i-th X logical anticommutes with the i-th Z logical and with no other.
    """

    positions: list[Position]
    checks: list[Check]
    logicals: dict[str, list[tuple[int, ...]]]

    @property
    def num_qubits(self) -> int:
        return len(self.positions)

    @classmethod
    def from_checks(cls, positions: list[Position], checks: list[Check]) -> Self:
        """Find the logical operators of commuting checks. Empty checks are dropped."""
        checks = [check for check in checks if check.qubits]
        xs, zs = (_logical_basis(len(positions), checks, basis) for basis in BASES)
        if not xs:
            raise ValueError("This code has no logical qubit, so no memory. Use fewer checks.")
        _pair_up(xs, zs)
        logicals = {"X": [*map(gf2.to_support, xs)], "Z": [*map(gf2.to_support, zs)]}
        return cls(positions, checks, logicals)


def check_code_size(qubits: int, gates: int = 0) -> None:
    for count, limit, what in (
        (qubits, MAX_QUBITS, "data qubits"),
        (gates, MAX_GATES, "two-qubit gates a round"),
    ):
        if count > limit:
            raise ValueError(
                f"This code has {count:,} {what}; the limit is {limit:,}. Use a smaller code."
            )


def _logical_basis(num_qubits: int, checks: list[Check], basis: str) -> list[int]:
    """Operators that commute with the other basis's checks, independent of this one's."""
    columns = [0] * num_qubits
    for row, check in enumerate(check for check in checks if check.basis != basis):
        for qubit in check.qubits:
            columns[qubit] |= 1 << row
    span = gf2.Span(gf2.to_int(check.qubits) for check in checks if check.basis == basis)
    return [operator for operator in gf2.kernel(columns) if span.add(operator)]


def _pair_up(xs: list[int], zs: list[int]) -> None:
    """Symplectic Gram-Schmidt, in place."""
    for i, x in enumerate(xs):
        partner = next(j for j in range(i, len(zs)) if (x & zs[j]).bit_count() % 2)
        zs[i], zs[partner] = zs[partner], zs[i]
        for j in range(i + 1, len(xs)):
            if (xs[j] & zs[i]).bit_count() % 2:
                xs[j] ^= x
            if (x & zs[j]).bit_count() % 2:
                zs[j] ^= zs[i]
