"""A CSS code, laid out in the plane, with the order in which its checks meet their qubits."""

from dataclasses import dataclass
from typing import NamedTuple

BASES = ("X", "Z")


class Check(NamedTuple):
    """One stabilizer. It meets `qubits[i]` in the gate layer `layers[i]` of a round."""

    basis: str
    qubits: tuple[int, ...]
    layers: tuple[int, ...]
    position: tuple[float, float]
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

    positions: list[tuple[float, float]]
    checks: list[Check]
    logicals: dict[str, list[tuple[int, ...]]]

    @property
    def num_qubits(self) -> int:
        return len(self.positions)
