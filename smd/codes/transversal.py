"""Blocks of one code under random layers of transversal gates."""

from collections.abc import Iterator, Sequence

import numpy as np

from smd.codes.css import BASES, CssCode, check_code_size
from smd.codes.steps import Step

GATES = ("cx", "cz", "h", "s")
MAX_BLOCKS = 32
MAX_ROUNDS = 1000
_Gate = tuple[str, tuple[int, ...]]  # a name from GATES, and its blocks
_Operation = tuple[str, list[int]]  # a gate of stim's, and its qubits


def side_by_side(code: CssCode, blocks: int) -> CssCode:
    """Copies of a code as one code, block after block in its qubits, checks and logicals."""
    size = code.num_qubits
    check_code_size(blocks * size)
    stride = 2 + max(x for x, _ in code.positions) - min(x for x, _ in code.positions)

    def moved(qubits: tuple[int, ...], block: int) -> tuple[int, ...]:
        return tuple(block * size + qubit for qubit in qubits)

    checks = [
        check._replace(
            qubits=moved(check.qubits, block),
            position=(check.position[0] + block * stride, check.position[1]),
        )
        for block in range(blocks)
        for check in code.checks
    ]
    logicals = {
        basis: [moved(support, block) for block in range(blocks) for support in supports]
        for basis, supports in code.logicals.items()
    }
    positions = [(x + block * stride, y) for block in range(blocks) for x, y in code.positions]
    return CssCode(positions, checks, logicals)


def random_layers(
    gates: Sequence[str], blocks: int, rounds: int, rng: np.random.Generator
) -> list[list[_Gate]]:
    """The gates before each round, of which the first has none.

    CNOTs keep a memory's observables fixed. With other gates, the second half undoes the first.
    """
    layers = []
    for _ in range(rounds):
        free, layer = rng.permutation(blocks).tolist(), list[_Gate]()
        while fitting := [gate for gate in gates if len(gate) <= len(free)]:
            gate = fitting[rng.integers(len(fitting))] if len(fitting) > 1 else fitting[0]
            layer.append((gate, tuple(free[: len(gate)])))
            free = free[len(gate) :]
        layers.append(layer)
    if {*gates} == {"cx"}:
        return [[], *layers[1:]]
    half = layers[: (rounds - 1) // 2]
    return [[], *half, *[[]] * (1 - rounds % 2), *half[::-1]]


def with_gates(
    steps: list[Step], code: CssCode, layers: list[list[_Gate]], noise: str, p: float
) -> list[Step]:
    """Put gates into the memory of `side_by_side` blocks of `code`, and mend its detectors."""
    fold = _Fold(code, needed=any(gate != "cx" for layer in layers for gate, _ in layer))
    blocks = 1 + max((block for layer in layers for _, own in layer for block in own), default=0)
    # A detector names its check by its place.
    checks = side_by_side(code, blocks).checks
    index_of: dict[tuple[float, ...], int] = {check.position: k for k, check in enumerate(checks)}
    changed: list[Step] = []
    factors: dict[int, set[int]] = {}
    now = 0
    for step in steps:
        if now < step.round < len(layers):
            now, factors = step.round, {}
            for gate in layers[now]:
                factors |= fold.factors(*gate)
                for operation in fold.operations(*gate):
                    changed += _noisy(*operation, noise, p, now)
        index = index_of.get(step.arguments[:2]) if step.name == "DETECTOR" else None
        if index in factors and step.arguments[2] == now:
            earlier, latest = step.records
            records = sorted(earlier - index + factor for factor in factors[index])
            step = step._replace(records=(*records, latest))
        changed.append(step)
    return changed


class _Fold:
    """A code with a mirror on its qubits that swaps its X and Z checks.

    A colour code needs no reflection for that, and a square product code has its diagonal.
    """

    def __init__(self, code: CssCode, *, needed: bool) -> None:
        self._size, self._checks = code.num_qubits, code.checks
        if not needed:
            return
        at = {place: qubit for qubit, place in enumerate(code.positions)}
        index_of = {(one.basis, frozenset(one.qubits)): k for k, one in enumerate(code.checks)}
        other = dict(zip(BASES, BASES[::-1], strict=True))
        for mirror in ([*at.values()], [at.get((y, x), -1) for x, y in at]):
            images = [
                (other[check.basis], frozenset(mirror[qubit] for qubit in check.qubits))
                for check in code.checks
            ]
            if all(image in index_of for image in images):
                self._mirror, self._duals = mirror, [index_of[image] for image in images]
                return
        raise ValueError(
            "This code has no transversal cz, h or s. "
            "Use cx alone, or a color, unrotated or toric code."
        )

    def factors(self, gate: str, blocks: tuple[int, ...]) -> dict[int, set[int]]:
        """For each check that the gate changes, those whose product it was before."""
        first, last = (block * len(self._checks) for block in (blocks[0], blocks[-1]))
        found = {}
        for index, check in enumerate(self._checks):
            if gate == "cx":
                own, partner = (first, last) if check.basis == "X" else (last, first)
                found[own + index] = {own + index, partner + index}
            elif gate == "h":
                found[first + index] = {first + self._duals[index]}
            elif check.basis == "X":
                for own, partner in ((first, last), (last, first)):
                    found[own + index] = {own + index, partner + self._duals[index]}
        return found

    def operations(self, gate: str, blocks: tuple[int, ...]) -> list[_Operation]:
        first, last = blocks[0] * self._size, blocks[-1] * self._size
        images = enumerate(range(self._size) if gate == "cx" else self._mirror)
        pairs = [(first + qubit, last + image) for qubit, image in images]
        if len(blocks) == 2:
            return [(gate.upper(), [qubit for pair in pairs for qubit in pair])]
        crossing = [qubit for pair in pairs if pair[0] < pair[1] for qubit in pair]
        if gate == "h":
            return [("H", [qubit for qubit, _ in pairs]), ("SWAP", crossing)]
        return [("S", [qubit for qubit, image in pairs if qubit == image]), ("CZ", crossing)]


def _noisy(name: str, qubits: list[int], noise: str, p: float, now: int) -> Iterator[Step]:
    if targets := tuple(map(str, qubits)):
        yield Step(name, (), targets, now)
        if name in ("H", "S"):
            yield Step("DEPOLARIZE1", (p / 10 if noise == "si1000" else p,), targets, now)
        else:
            yield Step("DEPOLARIZE2", (p,), targets, now)
