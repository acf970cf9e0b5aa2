"""Weighted sets of faults, and the size of the moves that part the copies of one set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smd.analysis.rare.faults import Faults
from smd.analysis.rare.rows import Rows

PILOT_SETS = 32
FIRST_STEP = 0.15
_ACCEPTANCE = 0.33
# Hops reshape the chain of faults that makes a set fail, which is the slowest part to change.
_DROPS_FOR_EACH_HOP = 0.35
_RENEWAL = 1.0


@dataclass(frozen=True)
class Population:
    """Failing sets, whose weights sum to an estimate of a failure rate."""

    sets: Rows
    weights: NDArray[np.float64]

    @classmethod
    def empty(cls) -> "Population":
        return cls(Rows.empty(0), np.zeros(0))

    @classmethod
    def stacked(cls, parts: Sequence["Population"]) -> "Population":
        sets = Rows.stacked([part.sets for part in parts])
        return cls(sets, np.concatenate([part.weights for part in parts]))

    def __getitem__(self, chosen: NDArray[np.bool_]) -> "Population":
        return Population(self.sets[chosen], self.weights[chosen])

    @property
    def rate(self) -> float:
        return float(self.weights.sum())

    def scaled(self, factors: float | NDArray[np.float64]) -> "Population":
        return Population(self.sets, self.weights * factors)

    def resampled(self, count: int, rng: np.random.Generator) -> "Population":
        """Systematic resampling, to sets of equal weight."""
        if not self.rate:
            return Population.empty()
        sums = np.cumsum(self.weights)
        marks = (np.arange(count) + rng.random()) / count * sums[-1]
        chosen = np.searchsorted(sums[:-1], marks, side="right")
        return Population(self.sets[chosen], np.full(count, sums[-1] / count))


def proposed(
    faults: Faults, sets: Rows, step: float, rng: np.random.Generator, *, scale: float = 1.0
) -> Rows:
    """Each set with about `step` of it moved, in detailed balance with noise of that scale."""
    drop = _DROPS_FOR_EACH_HOP * step
    return faults.changed(sets, rng, drop=drop, hop=step, add=drop * scale)


def tuned(step: float, accepted: float) -> float:
    """The next step to try, after that share of the moves was kept."""
    return float(np.clip(step * math.exp((accepted - _ACCEPTANCE) / 2), 0.01, 0.8))


def moves_for(step: float) -> int:
    """Enough that the kept moves give each fault a fair chance to have moved."""
    return math.ceil(_RENEWAL / (step * _ACCEPTANCE))
