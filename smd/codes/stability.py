"""An experiment whose observable ends on boundaries in time."""

from smd.codes.css import BASES
from smd.codes.experiment import Experiment
from smd.codes.lines import observable


class StabilityExperiment(Experiment):
    """For a code whose checks of one basis multiply to 1, as on a torus.

    The data starts and ends in `basis`, so the other basis's checks start at random. Their
    product is the observable, and a chain of errors from the first round to the last flips it.
    """

    def round_detectors(self, *, first: bool, data_before: int = 0) -> list[str]:
        lines = super().round_detectors(first=first, data_before=data_before)
        if first:
            others = self.check_records(tuple(basis for basis in BASES if basis != self.basis))
            lines.append(observable(0, [record for record, _ in others]))
        return lines

    def readout_detectors(self, *, data_last: bool) -> list[str]:
        lines = super().readout_detectors(data_last=data_last)
        return [line for line in lines if line.startswith("DETECTOR")]
