"""The middle-out circuit of the colour code (Gidney and Jones, arXiv:2312.08813).

It has no ancillas. The qubits stand in columns of a brick wall, and three layers of CX fold one
check of each brick onto one qubit. That is measured and reset, and the layers run backward. The
next round turns every CX around, and so folds each brick's check of the other basis.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

from smd.codes.css import BASES, Check, check_code_size
from smd.codes.folded_gates import Layer, gates_under
from smd.codes.lines import (
    NEXT_TIME,
    detector,
    observable,
    qubit_coordinates,
    repeat,
)

_Site = tuple[int, int]


def midout_memory(
    distance: int, rounds: int, noise: str, p: float, basis: str, watched: Collection[str]
) -> list[str]:
    """A memory experiment. The last round reads every qubit."""
    if distance % 2 == 0:
        raise ValueError(f"The colour code needs an odd distance, but got {distance}.")
    check_code_size((3 * distance**2 + 1) // 4 + distance - 1)
    sites, checks = _wall(distance)
    checks_watched = [check for check in checks if check.basis in watched]
    folds = [_Fold.of(sites, checks, turned) for turned in (True, False)]
    gates = gates_under(noise, len(sites), p)
    record = _Record(checks_watched, basis, len(sites))
    everyone = dict.fromkeys(range(len(sites)), basis)

    def one_round(number: int) -> list[str]:
        before, fold, is_last = folds[(number - 1) % 2], folds[number % 2], number == rounds
        fresh = everyone | before.measured if number == 1 else before.measured
        read = everyone | fold.measured if is_last else fold.measured
        read = dict(sorted(read.items(), key=lambda item: item[::-1]))
        if number == 1:
            record.start(before, fresh)
        return [
            *gates.round(fresh, [*before.layers[::-1], *fold.layers], read, resting={}),
            *record.annotations(fold, read),
        ]

    # From the third round on, a round is as the one two before it.
    lines = [*qubit_coordinates(sites), *one_round(1), *(one_round(2) if rounds > 2 else [])]
    if turns := max(rounds - 3, 0) // 2:
        lines += repeat(turns, [*one_round(3), *one_round(4)])
    for number in range(min(3 + 2 * turns, max(rounds, 2)), rounds + 1):
        lines += one_round(number)
    return lines


def _wall(distance: int) -> tuple[dict[_Site, int], list[Check]]:
    """A triangle. Where a column beside its peak has an even height, a pair of qubits is added."""
    peak = distance // 2
    heights = [3 * x + 1 if x <= peak else 3 * (distance - x) - 1 for x in range(distance)]
    longer = [x for x, height in enumerate(heights) if height % 2 == 0 and x != peak]
    places = [(x, y) for x, top in enumerate(heights) for y in range(top + 2 * (x in longer))]
    sites = {site: qubit for qubit, site in enumerate(places)}
    checks = []
    for x in range(-1, distance):
        for y in range(-(x % 2), max(heights), 2):
            brick = [(x + dx, y + dy) for dx in (0, 1) for dy in range(3)]
            brick = [site for site in brick if site in sites]
            is_pair = any(brick == [(at, heights[at]), (at, heights[at] + 1)] for at in longer)
            if len(brick) >= 4 or is_pair:
                qubits = tuple(sites[site] for site in brick)
                for basis, dx in zip(BASES, (0.25, 0.75), strict=True):
                    checks.append(Check(basis, qubits, (), (x + dx, y + 1), y % 3))
    return sites, checks


@dataclass(frozen=True)
class _Fold:
    layers: list[Layer]
    measured: dict[int, str] = field(default_factory=dict)  # the basis of each such qubit

    @classmethod
    def of(cls, sites: dict[_Site, int], checks: list[Check], turned: bool) -> "_Fold":
        rails = [[((x, y), (x, y + 1)) for x, y in sites if y % 2 == odd] for odd in (1, 0)]
        rungs = [((x + 1, y), (x, y)) for x, y in sites if (x + y) % 2 == 0]
        layers = [
            [(sites[a], sites[b]) for a, b in pairs if a in sites and b in sites]
            for pairs in (*rails, rungs)
        ]
        fold = cls([[(b, a) for a, b in layer] for layer in layers] if turned else layers)
        for check in checks:
            if len(support := fold.support(check.basis, check.qubits)) == 1:
                fold.measured[support.pop()] = check.basis
        return fold

    def support(self, basis: str, qubits: Collection[int]) -> set[int]:
        """Where an operator lies once it is folded."""
        support = {*qubits}
        for layer in self.layers:
            pairs = layer if basis == "X" else ((target, control) for control, target in layer)
            support ^= {reached for source, reached in pairs if source in support}
        return support


class _Record:
    """Follows which measurements give the value of each check."""

    def __init__(self, checks: list[Check], basis: str, num_qubits: int) -> None:
        self._checks, self._basis, self._qubits = checks, basis, range(num_qubits)
        self._values: dict[Check, list[int]] = {}  # as offsets in the record; absent if random

    def start(self, fold: _Fold, fresh: dict[int, str]) -> None:
        for check in self._checks:
            if all(fresh[at] == check.basis for at in fold.support(check.basis, check.qubits)):
                self._values[check] = []

    def annotations(self, fold: _Fold, read: dict[int, str]) -> list[str]:
        offsets = {qubit: offset for offset, qubit in enumerate(read, start=-len(read))}
        folded: list[str] = []
        spread: list[str] = []
        for check in self._checks:
            support = fold.support(check.basis, check.qubits)
            now = [offsets[at] for at in sorted(support) if read.get(at) == check.basis]
            earlier = self._values.get(check)
            if earlier is not None:
                # A reset takes what it measured out of every check that holds the qubit.
                self._values[check] = [offset - len(read) for offset in earlier] + now
            if len(now) == len(support):
                if earlier is not None:
                    (folded if len(now) == 1 else spread).append(
                        detector(check, self._values[check])
                    )
                self._values[check] = []
        logical = sorted(fold.support(self._basis, self._qubits))
        lines = [*folded, NEXT_TIME, *spread]
        taken = [offsets[at] for at in logical if at in read]
        return [*lines, observable(0, taken)] if taken else lines
