"""Runs a study's decoders on the shots of one cell."""

from dataclasses import dataclass

from smd.analysis.comparison import Outputs, compare
from smd.analysis.evaluation.choices import RESPLIT
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.statistics.summaries import Summary, over_rounds
from smd.paper.cells import Cell
from smd.paper.published import (
    CORRELATED,
    ENSEMBLE,
    GENERAL,
    MATCHING,
    SMD,
    TESSERACT_APART,
)
from smd.paper.studies import FULL_OVER_QUICK, Study

_NAMES = {TESSERACT_APART: "smd.paper.by_basis:tesseract"}
# The slow decoders' ratios divide by matching on their own, fewer shots.
_SLOW_REFERENCE = "matching beside the slow decoders"


@dataclass(frozen=True)
class Effort:
    quick: bool = False
    max_shots: int | None = None
    workers: int = 1
    csv: str | None = None

    def shots(self, quick_shots: int) -> int:
        planned = quick_shots * (1 if self.quick else FULL_OVER_QUICK)
        return min(planned, self.max_shots or planned)


@dataclass(frozen=True)
class Measured:
    cell: Cell
    summaries: dict[str, Summary]  # by decoder


def measure(study: Study, cell: Cell, effort: Effort) -> Measured:
    contenders = [Contender(name, name) for name in (MATCHING, CORRELATED)]
    # Neither decomposition suits correlated matching on every circuit.
    contenders.append(RESPLIT)
    fast = [name for name in study.peers if name not in (*study.slow, ENSEMBLE)]
    contenders += [Contender(name, name) for name in fast] + _networks(cell)
    summaries = _run(cell, contenders, effort.shots(study.quick_shots), effort)
    slow = [Contender(name, _NAMES.get(name, name)) for name in study.peers if name in study.slow]
    if slow and cell.point:
        shots = effort.shots(study.quick_slow_shots[cell.point.distance])
        summaries |= _run(cell, [Contender(_SLOW_REFERENCE, MATCHING), *slow], shots, effort)
        del summaries[_SLOW_REFERENCE]
    return Measured(cell, summaries)


def _networks(cell: Cell) -> list[Contender]:
    weights = {
        SMD: cell.checkpoints[:1],
        ENSEMBLE: cell.checkpoints if len(cell.checkpoints) > 1 else (),
        GENERAL: (GENERAL,),
    }
    return [
        Contender(label, "neural", {"checkpoint": list(names)})
        for label, names in weights.items()
        if names
    ]


def _run(cell: Cell, contenders: list[Contender], shots: int, effort: Effort) -> dict[str, Summary]:
    """The first contender is the reference."""
    results = compare(
        cell.cases,
        contenders,
        reference=contenders[0].label,
        max_shots=shots,
        max_failures=None,
        workers=effort.workers,
        outputs=Outputs(csv=effort.csv),
    )
    return {summary.decoder: summary for summary in over_rounds(results)}
