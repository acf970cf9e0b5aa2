"""The likeliest factors, given the cumulants and a normal prior on each factor's log.

An error that happens more often than its rate, by luck, raises every cumulant that holds it. So
each error's luck is an unknown too, which the answer leaves out. Without it one lucky error would
count as many pieces of evidence.
"""

from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from smd.fitting.cumulants import NEARLY_HALF, chance_of
from smd.fitting.histories import Floats
from smd.fitting.sharing import Factors

_MOST_STEPS, _STEPS_OF_A_REFIT = 20, 2
_STEPS_THAT_TUNE_SPREADS = range(2, 9)
_LARGEST_STEP = 2.0  # in any error's log strength
_SETTLED = 0.02
# A level's first spread counts as this many factors of that size.
_PRIOR_FACTORS = 1.0


class Evidence(Protocol):
    """`values` are expected to be `sums` times the strengths. `Cumulants` has the details."""

    values: Floats
    sums: sparse.csr_array
    num_shots: int

    def weights(self, strengths: Floats) -> Floats: ...


class Solver:
    """Gauss-Newton steps. Working with logs keeps every rate positive, however few the shots."""

    def __init__(self, start: Floats, scale: float, factors: Factors) -> None:
        # A coin toss stays one, whatever the errors like it do.
        free = chance_of(start) < NEARLY_HALF - 1e-9
        self.start = np.where(free, start * scale, start)
        self._members = sparse.diags_array(free * 1.0) @ factors.members
        self._factors, self._spreads, self._count = factors, factors.spreads, len(factors.levels)
        # Log factors, then luck in deviations.
        self._unknowns: Floats = np.zeros(self._count + len(start))

    def fit(self, evidence: Evidence) -> Floats:
        """The strengths."""
        rng = np.random.default_rng(0)
        for step in range(_MOST_STEPS):
            settled = self._step(evidence, rng if step in _STEPS_THAT_TUNE_SPREADS else None)
            if settled and step >= _STEPS_THAT_TUNE_SPREADS[-1]:
                break
        return self._strengths(self._unknowns)

    def refit(self, evidence: Evidence) -> Floats:
        """The strengths for most of the same shots. That is near, and takes few steps."""
        for _ in range(_STEPS_OF_A_REFIT):
            self._step(evidence, None)
        return self._strengths(self._unknowns)

    def _strengths(self, unknowns: Floats) -> Floats:
        return self.start * np.exp(self._members @ unknowns[: self._count])

    def _precisions(self) -> Floats:
        return np.concatenate([self._spreads[self._factors.levels] ** -2, np.ones(len(self.start))])

    def _step(self, evidence: Evidence, rng: np.random.Generator | None) -> bool:
        """Whether the strengths have settled. With `rng`, the spreads are tuned first."""
        unknowns, count = self._unknowns, self._count
        system = _Linearised(self._strengths(unknowns), evidence, self._members)
        if rng:
            logs = unknowns[:count]
            self._spreads = _tuned_spreads(system, self._factors, self._precisions(), logs, rng)
        prior = self._precisions()
        residuals = system.residuals(self._strengths(unknowns), unknowns[count:])
        change = system.solve(system.pull(residuals) - prior * unknowns, prior)
        moves = np.abs(self._members @ change[:count])
        change *= min(1, _LARGEST_STEP / max(moves.max(), _SETTLED))
        before = residuals @ residuals + prior @ unknowns**2
        for _ in range(8):
            self._unknowns = tried = unknowns + change
            residuals = system.residuals(self._strengths(tried), tried[count:])
            if residuals @ residuals + prior @ tried**2 <= before:
                break
            change /= 2
        return bool(np.percentile(moves, 99) < _SETTLED)


class _Linearised:
    """The cumulants' misfit, in standard deviations, near some strengths."""

    def __init__(self, strengths: Floats, evidence: Evidence, members: sparse.csr_array) -> None:
        scales = np.sqrt(evidence.weights(strengths))
        self._values = scales * evidence.values
        self._sums = sparse.csr_array(sparse.diags_array(scales) @ evidence.sums)
        self._luck = np.sqrt(strengths / evidence.num_shots)
        # How each unknown moves each strength.
        self._slopes = sparse.hstack(
            [sparse.diags_array(strengths) @ members, sparse.diags_array(self._luck)], format="csr"
        )
        self._sums_back, self._slopes_back = self._sums.T, self._slopes.T
        self._diagonal = (self._sums @ self._slopes).power(2).sum(axis=0)

    def residuals(self, strengths: Floats, luck: Floats) -> Floats:
        return self._values - self._sums @ (strengths + self._luck * luck)

    def pull(self, residuals: Floats) -> Floats:
        return self._slopes_back @ (self._sums_back @ residuals)

    def solve(self, target: Floats, precisions: Floats) -> Floats:
        def curvature(direction: Floats) -> Floats:
            return self.pull(self._sums @ (self._slopes @ direction)) + precisions * direction

        matrix = LinearOperator((len(target), len(target)), curvature, dtype=float)
        scaling = sparse.diags_array(1 / (self._diagonal + precisions))
        return cg(matrix, target, M=scaling, rtol=1e-3, maxiter=150)[0]


def _tuned_spreads(
    system: _Linearised,
    factors: Factors,
    precisions: Floats,
    logs: Floats,
    rng: np.random.Generator,
) -> Floats:
    """MacKay's update: a level's variance is its sum of squares over the factors that shots fix.

    So a start that is right stays put, and a wrong one is let go. A random probe does the count.
    """
    probe = rng.choice([-1.0, 1.0], len(precisions)) * np.sqrt(precisions)
    left_free = (probe * system.solve(probe, precisions))[: len(logs)]
    fixed = np.maximum(np.bincount(factors.levels, 1 - left_free), 0)
    squares = np.bincount(factors.levels, logs**2)
    return np.sqrt((squares + _PRIOR_FACTORS * factors.spreads**2) / (fixed + _PRIOR_FACTORS))
