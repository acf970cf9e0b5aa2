"""What the memory circuits of every noise model share: their detectors and observables."""

from dataclasses import dataclass

from smd.codes.css import Check, CssCode
from smd.codes.lines import NEXT_TIME, detector, observable


@dataclass(frozen=True)
class Experiment:
    """A code that stores `basis` for some rounds. Checks of the `watched` bases get detectors."""

    code: CssCode
    rounds: int
    p: float
    basis: str
    watched: tuple[str, ...]

    def round_detectors(self, *, first: bool, data_before: int = 0) -> list[str]:
        """Annotate a record that ends with `data_before` data qubits and then every check."""
        gap = len(self.code.checks) + data_before
        bases = (self.basis,) if first else self.watched
        lines = [
            detector(check, [now] if first else [now - gap, now])
            for now, check in self.check_records(bases)
        ]
        return [*lines, NEXT_TIME]

    def readout_detectors(self, *, data_last: bool) -> list[str]:
        """Annotate a record that ends with the data and the checks, in either order."""
        size, count = self.code.num_qubits, len(self.code.checks)
        data, after_checks = (-size, size) if data_last else (-size - count, 0)
        lines = [
            detector(check, [*(data + qubit for qubit in check.qubits), now - after_checks])
            for now, check in self.check_records((self.basis,))
        ]
        for index, support in enumerate(self.code.logicals[self.basis]):
            lines.append(observable(index, [data + qubit for qubit in support]))
        return lines

    def check_records(self, bases: tuple[str, ...]) -> list[tuple[int, Check]]:
        """The checks of `bases`, each with its offset in a record that ends with every check."""
        numbered = enumerate(self.code.checks, start=-len(self.code.checks))
        return [(offset, check) for offset, check in numbered if check.basis in bases]
