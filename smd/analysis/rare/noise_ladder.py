"""Splitting for any model: follow failing sets of faults from raised noise down to its own.

A run samples failures at a scale of the rates where they are common. To go from scale s to t s,
it keeps each fault with chance t, and carries on with the sets that still fail. Those are the
failures at t s, each in proportion to its chance b of still failing with noise added back up to s.
So a weight whose mean is 1 / b makes the run's estimate unbiased, however few the moves between
levels. The moves only part the copies of one set, which lowers the variance.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smd.analysis.rare.faults import Faults
from smd.analysis.rare.judge import Judge
from smd.analysis.rare.population import (
    FIRST_STEP,
    PILOT_SETS,
    Population,
    moves_for,
    proposed,
    tuned,
)
from smd.analysis.rare.rows import Rows

_SEARCH_SHOTS = 1024
_SEARCH_BATCH = 64
_SEARCH_FAILURES = 4
_START_FAILURES = 12
_MAX_RAISED_FAULTS = 20_000
# At this rate an error is as good as a coin toss.
_SATURATED = 2.0
_SURVIVAL = 0.25
_THINNINGS = 4
_REFILLS = 3
_MAX_REFILLS = 300
_MAX_LEVELS = 200


class NoFailures(Exception):
    """Even raised noise gave too few failures. If `saturated`, it can be raised no further."""

    def __init__(self, scale: float, saturated: bool) -> None:
        super().__init__(
            "it does not fail even with every error a coin toss"
            if saturated
            else f"the rates cannot be raised far enough: at {scale:.3g} times them, which is "
            f"{_MAX_RAISED_FAULTS:,} faults a shot or more, failures are still rare"
        )
        self.saturated = saturated


@dataclass(frozen=True)
class NoiseLadder:
    """Falling `scales` that end at 1, and the size of the moves at each but the last.

    About `start_rate` of the shots fail at the first.
    """

    start_rate: float
    scales: tuple[float, ...]
    steps: tuple[float, ...]

    @classmethod
    def planned(
        cls, faults: Faults, judge: Judge, rng: np.random.Generator, *, least_rate: float = 0.0
    ) -> tuple["NoiseLadder", Rows]:
        """From a small run, which no estimate counts, and that run's last failing sets.

        Raises NoFailures if there are none, or once their rate is seen to be below `least_rate`.
        """
        scale, rate, sets = _start(faults, judge, rng)
        scales = [scale]
        steps: list[float] = []
        # A set stays failing if some number of its faults all stay. This tracks that number.
        needed, step = 4.0, FIRST_STEP
        while scale > 1:
            if rate * _SURVIVAL ** len(steps) < least_rate:
                raise NoFailures(scale, saturated=False)
            if len(steps) == _MAX_LEVELS:
                raise ValueError(f"The rate is below what {_MAX_LEVELS} levels can reach.")
            sets, moves = sets[rng.integers(len(sets), size=PILOT_SETS)], 0
            while moves < moves_for(step):
                tried = proposed(faults, sets, step, rng, scale=scale)
                failed = judge.fails(tried)
                sets, step = sets.replaced(failed, tried), tuned(step, failed.mean())
                moves += 1
            copies = Rows.stacked([sets] * _THINNINGS)
            for _ in range(_MAX_LEVELS):
                kept = max(_SURVIVAL ** (1 / needed), 1 / scale)
                thinned = faults.changed(copies, rng, drop=1 - kept)
                survived = judge.fails(thinned)
                share = (survived.sum() + 0.5) / (len(copies) + 1)
                needed = max(1.0, math.sqrt(needed * math.log(share) / math.log(kept)))
                if share > _SURVIVAL / 2:
                    break
            else:
                raise ValueError("The decoder does not give the same answer to the same shot.")
            scale, sets = (scale * kept if kept > 1 / scale else 1.0), thinned[survived]
            scales.append(scale)
            steps.append(step)
        return cls(rate, tuple(scales), tuple(steps)), sets

    @property
    def rough_rate(self) -> float:
        """The rate's order of magnitude, on the low side."""
        return self.start_rate * _SURVIVAL ** len(self.steps)

    def run(
        self, faults: Faults, judge: Judge, rng: np.random.Generator, *, width: float, depth: float
    ) -> Population:
        """`width` multiplies the number of sets, and `depth` that of their moves."""
        count = math.ceil(width * 12 * (len(self.steps) + 1))
        shots = math.ceil(count / self.start_rate)
        sets = sampled_failures(faults, shots, self.scales[0], judge, rng)
        alive = Population(sets, np.full(len(sets), 1 / shots))
        for scale, lower, step in zip(self.scales, self.scales[1:], self.steps, strict=False):
            if not alive.rate:
                break
            start = alive.resampled(count, rng)
            sets, survivors = start.sets, []
            # Sets are thinned several times along their moves, so that few moves go to waste.
            thinnings = math.ceil(_THINNINGS * depth)
            for moves in np.array_split(np.arange(round(moves_for(step) * depth)), thinnings):
                for _ in moves:
                    tried = proposed(faults, sets, step, rng, scale=scale)
                    sets = sets.replaced(judge.fails(tried), tried)
                thinned = faults.changed(sets, rng, drop=1 - lower / scale)
                survivors.append(thinned[judge.fails(thinned)])
            sets = Rows.stacked(survivors)
            alive = Population(sets, np.full(len(sets), start.weights[0] / thinnings))
            alive = alive.scaled(_inverse_chances(faults, sets, scale - lower, judge, rng))
        return alive


def sampled_failures(
    faults: Faults, shots: int, scale: float, judge: Judge, rng: np.random.Generator
) -> Rows:
    found, size = [Rows.empty(0)], faults.batch_size(scale)
    for start in range(0, shots, size):
        sets = faults.sample(min(size, shots - start), rng, scale=scale)
        found.append(sets[judge.fails(sets)])
    return Rows.stacked(found)


def _start(faults: Faults, judge: Judge, rng: np.random.Generator) -> tuple[float, float, Rows]:
    """The lowest scale at which failures are common enough, their rate, and some of them."""
    rates = faults.rates[faults.rates > 0]
    if not len(rates):
        if judge.fails(Rows.empty(1))[0]:
            return 1.0, 1.0, Rows.empty(1)
        raise NoFailures(1.0, saturated=True)
    saturating = _SATURATED / max(float(rates.min()), 1e-300)
    top = min(saturating, _MAX_RAISED_FAULTS / max(faults.total_rate, 1e-290))
    scale = 1.0
    while True:
        sets, shots, wanted = Rows.empty(0), 0, _SEARCH_SHOTS
        while shots < wanted and len(sets) < _START_FAILURES:
            sets = Rows.stacked([sets, sampled_failures(faults, _SEARCH_BATCH, scale, judge, rng)])
            shots += _SEARCH_BATCH
            # The last scale has more patience, as the search would otherwise end with nothing.
            if len(sets) >= _SEARCH_FAILURES or (scale >= top and len(sets)):
                wanted = 8 * _SEARCH_SHOTS
        if len(sets) >= _SEARCH_FAILURES:
            return scale, len(sets) / shots, sets
        if scale >= top:
            raise NoFailures(scale, saturated=scale >= saturating)
        # While most shots are empty, or once most errors are coin tosses, steps can be long.
        mean = scale * faults.total_rate
        step = 1.2 if len(sets) else 1.35 if mean < len(rates) else 4
        scale = min(scale * max(step, 0.1 / mean), top)


def _inverse_chances(
    faults: Faults, sets: Rows, added: float, judge: Judge, rng: np.random.Generator
) -> NDArray[np.float64]:
    """For each set, a number whose mean is 1 / b, where b is its chance to fail with more noise.

    With f failures in n tries, (n + 1) / (f + 1) falls short of that by (1 - b)^(n + 1) / b.
    Where f is 0, the count of further tries before a failure makes up the rest.
    """
    tries = [judge.fails(faults.changed(sets, rng, add=added)) for _ in range(_REFILLS)]
    failures = np.sum(tries, axis=0)
    factors, waiting = (_REFILLS + 1) / (failures + 1), np.flatnonzero(failures == 0)
    for _ in range(_MAX_REFILLS):
        if not len(waiting):
            break
        waiting = waiting[~judge.fails(faults.changed(sets[waiting], rng, add=added))]
        factors[waiting] += 1
    return factors
