"""Stages of decoding. Each takes windows, decides what it can, and hands on the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit

from smd.data.bits import Bits
from smd.decoders.base import Decoded
from smd.engine.core import Ask as Ask
from smd.engine.core import soft_xor
from smd.graph.edges import Floats
from smd.graph.instructions import Priors
from smd.graph.problem import product_mod_2, toggled

SUREST, LEAST_LEAD = 700.0, 1e-3  # in log odds


@dataclass(frozen=True)
class Correction:
    """What explains each window. `errors.py` fills in any part that it leaves out."""

    errors: sparse.csr_array | None = None  # (windows, errors of the model's Problem)
    edges: sparse.csr_array | None = None  # (windows, edges of the model's MatchingGraph)


@dataclass
class Outcome:
    """Of some windows. Unless probabilities were asked for, only the logits' signs hold."""

    logits: Floats  # (windows, observables)
    gave_up: NDArray[np.bool_]
    risks: Floats | None = None  # the chance that any flip is wrong
    gaps: Floats | None = None
    correction: Correction = Correction()

    @classmethod
    def of_flips(cls, flips: Bits, gave_up: NDArray[np.bool_] | None = None) -> Self:
        gave_up = np.zeros(len(flips), np.bool_) if gave_up is None else gave_up
        return cls(np.where(flips, SUREST, -SUREST), gave_up)

    @classmethod
    def of_logits(cls, logits: Floats) -> Self:
        """With the observables as independent."""
        leads = np.abs(logits)
        risks = -np.expm1(-np.logaddexp(0, -leads).sum(axis=1))
        return cls(logits, np.zeros(len(logits), np.bool_), risks, leads.min(1, initial=np.inf))

    @property
    def flips(self) -> Bits:
        return (self.logits > 0).view(np.uint8)

    def decoded(self, ask: Ask) -> Decoded:
        gaps = None if self.gaps is None or not ask.gap_limit else self.gaps.clip(0, ask.gap_limit)
        probabilities = expit(self.logits) if ask.probabilities else None
        risks = self.risks if ask.probabilities or ask.gap_limit else None
        return Decoded(self.flips, self.gave_up, probabilities, risks, gaps)

    def add(
        self,
        parts: "Outcome",
        owners: NDArray[np.integer],
        columns: NDArray[np.integer] | None = None,
    ) -> None:
        """Take in the outcome of windows that were cut out of the windows `owners`.

        `columns` are their `Windows.observables`.
        """
        if columns is None:
            columns = np.broadcast_to(np.arange(self.logits.shape[1]), parts.logits.shape)
        # Windows of one owner and patch take turns. The others bear on different logits.
        keys = owners.astype(np.int64) * self.logits.shape[1] + columns[:, :1].sum(axis=1)
        order = np.argsort(keys, kind="stable")
        turns = np.arange(len(order)) - np.searchsorted(keys[order], keys[order])
        for turn in range(turns.max(initial=-1) + 1):
            own = order[turns == turn]
            rows, places = np.nonzero(columns[own] >= 0)
            rows = own[rows]
            cells = owners[rows], columns[rows, places]
            self.logits[cells] = soft_xor(self.logits[cells], parts.logits[rows, places])
        np.logical_or.at(self.gave_up, owners, parts.gave_up)
        if self.gaps is not None and parts.gaps is not None:
            np.minimum.at(self.gaps, owners, parts.gaps)
        if self.risks is not None and parts.risks is not None:
            # With one observable, two wrong windows make a right shot.
            ways = 2 if self.logits.shape[1] == 1 else 1
            logs = np.log1p(-np.minimum(ways * self.risks, 1 - 1e-16))
            np.add.at(logs, owners, np.log1p(-np.minimum(ways * parts.risks, 1 - 1e-16)))
            self.risks = -np.expm1(logs) / ways
        members = np.ones(len(owners), np.uint8), (owners, np.arange(len(owners)))
        gather = sparse.csr_array(members, shape=(len(self.logits), len(owners)))
        self.correction = Correction(
            _sum(self.correction.errors, gather, parts.correction.errors),
            _sum(self.correction.edges, gather, parts.correction.edges),
        )


@dataclass(frozen=True)
class Windows:
    """Whole shots, or parts of shots that some errors explain by themselves."""

    defects: Bits | sparse.csr_array  # (windows, detectors); whole shots are bit-packed
    owners: NDArray[np.integer] | None = None  # the windows that they were cut out of
    so_far: Outcome | None = None  # what the stage before made of them
    priors: Priors | None = None  # folded, with a row for each window
    # Of windows that each lie in one patch: the observable of each column of their logits, or -1.
    observables: NDArray[np.int32] | None = None

    @property
    def shots(self) -> Bits:
        assert isinstance(self.defects, np.ndarray)
        return self.defects


class Stage(Protocol):
    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, Windows | None]:
        """The outcome of each window, less the parts that it hands on; and those parts."""


def run(stages: Sequence[Stage], windows: Windows, ask: Ask) -> Outcome:
    outcome, left = stages[0].decide(windows, ask)
    if left is not None and left.owners is not None and len(left.owners):
        outcome.add(run(stages[1:], left, ask), left.owners, left.observables)
    return outcome


def _sum(
    own: sparse.csr_array | None, gather: sparse.csr_array, parts: sparse.csr_array | None
) -> sparse.csr_array | None:
    if parts is None:
        return own
    gathered = product_mod_2(gather, parts)
    return gathered if own is None else toggled(own, gathered)
