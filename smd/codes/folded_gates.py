"""A noisy round that resets some qubits, runs layers of CX, and measures some."""

from collections.abc import Collection
from itertools import groupby

from smd.codes.css import BASES
from smd.codes.lines import channel, gate, reset

GATE_NOISES = ("si1000", "uniform")
Layer = list[tuple[int, int]]  # (control, target)
_Bases = dict[int, str]  # by qubit


def gates_under(noise: str, num_qubits: int, p: float) -> "CxGates":
    return (_CzGates if noise == "si1000" else CxGates)(num_qubits, p)


class CxGates:
    """Each gate, reset, measurement and layer spent waiting fails at the rate p."""

    def __init__(self, num_qubits: int, p: float) -> None:
        self._everyone, self._p = range(num_qubits), p

    def round(self, fresh: _Bases, layers: list[Layer], read: _Bases, resting: _Bases) -> list[str]:
        p, lines = self._p, list[str]()
        for basis in BASES:
            lines += reset(basis, [qubit for qubit in fresh if fresh[qubit] == basis], p)
        lines += [*self._waiting(fresh, p), "TICK"]
        for layer in layers:
            lines += self._pairs("CX", layer, p)
        for basis, run in groupby(read, key=read.__getitem__):
            lines += gate(f"M{basis}", run, p)
        return [*lines, *self._waiting((), p), "TICK"]

    def _pairs(self, name: str, layer: Layer, idle: float) -> list[str]:
        qubits = [qubit for pair in layer for qubit in pair]
        noise = [*channel("DEPOLARIZE2", qubits, self._p), *self._waiting({*qubits}, idle)]
        return [*gate(name, qubits), *noise, "TICK"]

    def _waiting(self, busy: Collection[int], rate: float) -> list[str]:
        return channel("DEPOLARIZE1", [at for at in self._everyone if at not in busy], rate)


class _CzGates(CxGates):
    """CZ and H gates under SI1000. A qubit's frame is the Pauli that a CZ or an M would read."""

    def round(self, fresh: _Bases, layers: list[Layer], read: _Bases, resting: _Bases) -> list[str]:
        p = self._p
        # A qubit starts in the frame of its first gate, and ends in its last gate's or `resting`.
        wanted = [
            {qubit: frame for pair in layer for qubit, frame in zip(pair, "ZX", strict=True)}
            for layer in layers
        ]
        frames = {qubit: own for layer in wanted[::-1] for qubit, own in layer.items()} | fresh
        lines = [*reset("Z", sorted(fresh), 2 * p), *self._resting(fresh), "TICK"]
        for layer, needed in zip(layers, wanted, strict=True):
            lines += [*self._turn(frames, needed), *self._pairs("CZ", layer, p / 10)]
        lines += [*self._turn(frames, resting | read), *gate("M", read, 5 * p)]
        return [*lines, *channel("DEPOLARIZE1", read, p), *self._resting(read), "TICK"]

    def _turn(self, frames: _Bases, needed: _Bases) -> list[str]:
        turned = sorted(qubit for qubit, frame in needed.items() if frames[qubit] != frame)
        frames.update(needed)
        return [*gate("H", turned), *self._waiting((), self._p / 10), "TICK"] if turned else []

    def _resting(self, busy: Collection[int]) -> list[str]:
        return [*self._waiting(busy, self._p / 10), *self._waiting(busy, 2 * self._p)]
