"""Splitting that starts from planted paths, and stays at the model's own noise.

The weights of planted failures have a heavy tail, so a plain mean of them mostly reads low. Here
they are cut off at a cap, under which the mean is steady. The failing sets then move, and the cap
is raised level by level and at last lifted. Each run's estimate is unbiased.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smd.analysis.rare.judge import Judge
from smd.analysis.rare.planted import PlantedPaths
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
_LAST_SHARE = 0.04
_MAX_LEVELS = 30
_SNAPSHOTS = 8
_REACH = 30
_MAX_STRAYS = 0.1


@dataclass(frozen=True)
class _Capped:
    """A population under a cap, and its sets' own planted weights."""

    population: Population
    own: NDArray[np.float64]
    cap: float

    def under(self, cap: float) -> Population:
        return self.population.scaled(np.minimum(self.own, cap) / np.minimum(self.own, self.cap))

    @property
    def share_capped(self) -> float:
        return float(self.population.weights[self.own > self.cap].sum() / self.population.rate)


@dataclass(frozen=True)
class PlantedLadder:
    """Rising `caps` on the weights, and the size of the moves under each."""

    caps: tuple[float, ...]
    steps: tuple[float, ...]

    @classmethod
    def planned(
        cls, paths: PlantedPaths, judge: Judge, rng: np.random.Generator
    ) -> "PlantedLadder | None":
        """From a small run, which no estimate counts. None if planted shots seldom fail."""
        alive = _planted_failures(paths, _PILOT_SHOTS, judge, rng)
        if len(alive.own) < PILOT_SETS:
            return None
        cap, step = float(np.sort(alive.own)[-_ABOVE_FIRST_CAP]), FIRST_STEP
        caps: list[float] = []
        steps: list[float] = []
        while len(caps) < _MAX_LEVELS and cap > 1e-280:
            start = alive.under(cap).resampled(PILOT_SETS, rng)
            alive, step = _moved(paths, start, cap, step, 2.0, judge, rng, tune=True)
            caps.append(cap)
            steps.append(step)
            if alive.share_capped < _LAST_SHARE:
                return cls(tuple(caps), tuple(steps))
            cap *= _RISE
        return None

    def covers(self, paths: PlantedPaths, sets: Rows) -> bool:
        """Whether nearly all of these failures are within reach of the last cap."""
        return bool(np.mean(paths.boosts(sets) * self.caps[-1] * _REACH < 1) <= _MAX_STRAYS)

    def run(
        self,
        paths: PlantedPaths,
        judge: Judge,
        rng: np.random.Generator,
        *,
        width: int,
        depth: float,
    ) -> Population:
        """`width` multiplies the number of sets, and `depth` that of their moves."""
        count = width * _SETS
        alive = _planted_failures(paths, math.ceil(count * _SHOTS_A_SET * depth), judge, rng)
        # On a long ladder, the copies of one lucky set take over unless they part at each level.
        depth *= min(2.0, max(1.0, len(self.caps) / 2))
        for cap, step in zip(self.caps, self.steps, strict=True):
            if not alive.population.rate:
                break
            start = alive.under(cap).resampled(count, rng)
            alive = _moved(paths, start, cap, step, depth, judge, rng)[0]
        return alive.under(math.inf)


def _planted_failures(
    paths: PlantedPaths, shots: int, judge: Judge, rng: np.random.Generator
) -> _Capped:
    found, size = [], paths.faults.batch_size()
    for start in range(0, shots, size):
        sets = paths.sets(min(size, shots - start), rng)
        found.append(sets[judge.fails(sets)])
    sets = Rows.stacked(found)
    own = 1 / paths.boosts(sets)
    return _Capped(Population(sets, own / shots), own, math.inf)


def _moved(
    paths: PlantedPaths,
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
    sets, own = start.sets, 1 / paths.boosts(start.sets)
    seen, weights = [], []
    for moves in np.array_split(np.arange(round(moves_for(step) * depth)), _SNAPSHOTS):
        for _ in moves:
            tried = proposed(paths.faults, sets, step, rng)
            tried_own = 1 / paths.boosts(tried)
            # The cap's own Metropolis test comes first, since it costs no decoding.
            kept = rng.random(len(sets)) * np.maximum(tried_own, cap) < np.maximum(own, cap)
            kept[kept] = judge.fails(tried[kept])
            sets, own = sets.replaced(kept, tried), np.where(kept, tried_own, own)
            step = tuned(step, kept.mean()) if tune else step
        seen.append(Population(sets, start.weights / _SNAPSHOTS))
        weights.append(own)
    return _Capped(Population.stacked(seen), np.concatenate(weights), cap), step
