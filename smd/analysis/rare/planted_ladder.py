"""Splitting that starts from planted shots, and stays at the model's own noise.

The weights of planted failures have a heavy tail, so they are cut off at a cap, under which their
mean is steady. The failing sets then move, and the cap is raised level by level. It is never
lifted: a ladder counts the share min(1, cap × boost) of each failure, and leaves the rest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smd.analysis.rare.judge import Judge
from smd.analysis.rare.planted import Planting
from smd.analysis.rare.population import (
    FIRST_STEP,
    PILOT_SETS,
    Population,
    moves_for,
    proposed,
    tuned,
)
from smd.analysis.rare.rows import Rows

_PILOT_SHOTS = 1024
_SHOTS_A_SET = 32
_SETS = 32
_ABOVE_FIRST_CAP = 8
_RISE = 8.0
_SHARE_LEFT = 0.1
_SHARE_AT_A_GAP = 0.1
_MAX_LEVELS = 30
_SNAPSHOTS = 8


@dataclass(frozen=True)
class _Capped:
    """A population under a cap, and its sets' own planted weights."""

    population: Population
    own: NDArray[np.float64]
    cap: float

    def under(self, cap: float) -> Population:
        return self.population.scaled(np.minimum(self.own, cap) / np.minimum(self.own, self.cap))


@dataclass(frozen=True)
class PlantedLadder:
    """Rising `caps` on the weights, and the size of the moves under each."""

    caps: tuple[float, ...]
    steps: tuple[float, ...]

    @classmethod
    def planned(
        cls,
        planting: Planting,
        judge: Judge,
        rng: np.random.Generator,
        *,
        raised: Rows,
        least_rate: float = 0.0,
        uncounted: Callable[[Rows], NDArray[np.float64] | float] = lambda sets: 1.0,
    ) -> "PlantedLadder | None":
        """From a small run, which no estimate counts.

        None if planted shots seldom fail, or if their failures sum to less than `least_rate`.
        `raised` are failures that raised noise led to, and `uncounted` gives the share of each
        failure that other ladders leave.
        """
        alive = _planted_failures(planting, _PILOT_SHOTS, judge, rng)
        if len(alive.own) < PILOT_SETS:
            return None
        cap, step = float(np.sort(alive.own)[-_ABOVE_FIRST_CAP]), FIRST_STEP
        if cap < 1e-280 or alive.under(cap).rate < least_rate:
            return None
        caps: list[float] = []
        steps: list[float] = []
        # Under a cap, sets seldom stray far above it. Sets that move freely show what lies there.
        free = _Capped(alive.under(cap), alive.own, math.inf)
        raised_own = 1 / planting.boosts(raised)
        while True:
            start = alive.under(cap).resampled(PILOT_SETS, rng)
            alive, step = _moved(planting, start, cap, step, 1.0, judge, rng, tune=True)
            start = free.population.resampled(PILOT_SETS, rng)
            free = _moved(planting, start, math.inf, step, 2.0, judge, rng)[0]
            caps.append(cap)
            steps.append(step)
            left = np.maximum(0, 1 - cap / free.own) * uncounted(free.population.sets)
            is_done = len(caps) == _MAX_LEVELS or left.mean() < _SHARE_LEFT
            # A ladder is unsteady across a gap, so it leaves raised noise what that finds there.
            is_gap = np.mean(alive.own > cap) < _SHARE_AT_A_GAP
            is_beyond = (raised_own > cap) & (raised_own < _RISE * free.own.max())
            if is_done or (is_gap and is_beyond.sum() > _SHARE_LEFT * len(raised)):
                return cls(tuple(caps), tuple(steps))
            cap *= _RISE

    def shares(self, boosts: NDArray[np.float64]) -> NDArray[np.float64]:
        """How much it counts of failures that have those boosts."""
        return np.minimum(1, self.caps[-1] * boosts)

    def run(
        self,
        planting: Planting,
        judge: Judge,
        rng: np.random.Generator,
        *,
        width: int,
        depth: float,
    ) -> Population:
        """`width` multiplies the number of sets, and `depth` that of their moves."""
        count = width * _SETS
        alive = _planted_failures(planting, math.ceil(count * _SHOTS_A_SET * depth), judge, rng)
        # On a long ladder, the copies of one lucky set take over unless they part at each level.
        depth *= min(2.0, max(1.0, len(self.caps) / 2))
        for cap, step in zip(self.caps, self.steps, strict=True):
            if not alive.population.rate:
                break
            start = alive.under(cap).resampled(count, rng)
            alive = _moved(planting, start, cap, step, depth, judge, rng)[0]
        return alive.population


def _planted_failures(
    planting: Planting, shots: int, judge: Judge, rng: np.random.Generator
) -> _Capped:
    found, size = [], planting.faults.batch_size()
    for start in range(0, shots, size):
        sets = planting.sets(min(size, shots - start), rng)
        found.append(sets[judge.fails(sets)])
    sets = Rows.stacked(found)
    own = 1 / planting.boosts(sets)
    return _Capped(Population(sets, own / shots), own, math.inf)


def _moved(
    planting: Planting,
    start: Population,
    cap: float,
    step: float,
    depth: float,
    judge: Judge,
    rng: np.random.Generator,
    *,
    tune: bool = False,
) -> tuple[_Capped, float]:
    """The sets at several points along their moves, and the step at the end."""
    sets, own = start.sets, 1 / planting.boosts(start.sets)
    seen, weights = [], []
    for moves in np.array_split(np.arange(round(moves_for(step) * depth)), _SNAPSHOTS):
        for _ in moves:
            tried = proposed(planting.faults, sets, step, rng)
            tried_own = 1 / planting.boosts(tried)
            # The cap's own Metropolis test comes first, since it costs no decoding.
            kept = rng.random(len(sets)) * np.maximum(tried_own / cap, 1) < np.maximum(own / cap, 1)
            kept[kept] = judge.fails(tried[kept])
            sets, own = sets.replaced(kept, tried), np.where(kept, tried_own, own)
            step = tuned(step, kept.mean()) if tune else step
        seen.append(Population(sets, start.weights / _SNAPSHOTS))
        weights.append(own)
    return _Capped(Population.stacked(seen), np.concatenate(weights), cap), step
