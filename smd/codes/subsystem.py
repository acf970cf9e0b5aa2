"""Subsystem products of two classical codes, whose detectors each sum many light measurements."""

from dataclasses import dataclass

from scipy import sparse

from smd.codes import gf2
from smd.codes.css import BASES, Check, CssCode
from smd.codes.experiment import Experiment
from smd.codes.lines import NEXT_TIME, detector, observable
from smd.codes.schedule import one_basis_after_the_other


@dataclass(frozen=True)
class SubsystemCode(CssCode):
    """Its checks are gauge operators. Each stabilizer lists those whose product it is."""

    stabilizers: list[tuple[int, ...]]


def subsystem_product(first: sparse.csr_array, second: sparse.csr_array) -> SubsystemCode:
    """Qubits fill a grid. X gauges are `first`'s checks along x, Z gauges `second`'s along y.

    A stabilizer is one such check, in each line at which a word of the other code has a one.
    """
    matrices = {"X": first, "Z": second}
    width, height = first.shape[1], second.shape[1]
    gauges: list[Check] = []
    stabilizers: list[tuple[int, ...]] = []
    logicals = {}
    for basis, other in zip(BASES, BASES[::-1], strict=True):
        along, across = (height, 1) if basis == "X" else (1, height)
        lines, words = matrices[other].shape[1], _words(matrices[other])
        for row, bits in enumerate(gf2.supports(matrices[basis])):
            stabilizers += [tuple(len(gauges) + line for line in word) for word in words]
            for line in range(lines):
                qubits = tuple(bit * along + line * across for bit in bits)
                gauges.append(Check(basis, qubits, (), (row, line)))
        # A word's last one is in no other word, so the two bases' operators pair up.
        ends = [word[-1] for word in _words(matrices[basis])]
        grid = [[tuple(end * along + at * across for at in word) for word in words] for end in ends]
        ordered = grid if basis == "X" else zip(*grid, strict=True)
        logicals[basis] = [support for row in ordered for support in row]
    positions: list[tuple[float, float]] = [(x, y) for x in range(width) for y in range(height)]
    return SubsystemCode(positions, one_basis_after_the_other(gauges), logicals, stabilizers)


def _words(matrix: sparse.csr_array) -> list[tuple[int, ...]]:
    columns = [gf2.to_int(rows) for rows in gf2.supports(sparse.csr_array(matrix.T))]
    return [gf2.to_support(word) for word in gf2.kernel(columns)]


class SubsystemExperiment(Experiment):
    code: SubsystemCode

    def round_detectors(self, *, first: bool, data_before: int = 0) -> list[str]:
        gap = len(self.code.checks) + data_before
        lines = [
            detector(gauges[0], now if first else [*(record - gap for record in now), *now])
            for now, gauges in self._stabilizers((self.basis,) if first else self.watched)
        ]
        return [*lines, NEXT_TIME]

    def readout_detectors(self, *, data_last: bool) -> list[str]:
        size, count = self.code.num_qubits, len(self.code.checks)
        data, after_checks = (-size, size) if data_last else (-size - count, 0)
        lines = []
        for now, gauges in self._stabilizers((self.basis,)):
            read = [data + qubit for gauge in gauges for qubit in gauge.qubits]
            lines.append(detector(gauges[0], [*read, *(record - after_checks for record in now)]))
        for index, support in enumerate(self.code.logicals[self.basis]):
            lines.append(observable(index, [data + qubit for qubit in support]))
        return lines

    def _stabilizers(self, bases: tuple[str, ...]) -> list[tuple[list[int], list[Check]]]:
        checks = self.code.checks
        return [
            ([index - len(checks) for index in gauges], [checks[index] for index in gauges])
            for gauges in self.code.stabilizers
            if checks[gauges[0]].basis in bases
        ]
