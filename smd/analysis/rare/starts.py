"""Failures from several starts, each of which counts the share of a failure that it sees well.

No one start finds every kind. Raised noise favours the kinds that take many faults, in the noisiest
part of a model. Planted shots meet only what lies near their paths. So:

- a failure that the faults of the model's quiet part cause alone is left to that part's own starts;
- of any other, a planted ladder takes the share that lies under its last cap;
- raised noise takes all that is left.

The shares of each failure sum to one, so the estimate is unbiased whatever the pilot found.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import stim
from numpy.typing import NDArray

from smd.analysis.rare.crossings import NoPaths
from smd.analysis.rare.faults import Faults
from smd.analysis.rare.judge import Judge
from smd.analysis.rare.logicals import failing_halves, short_logicals
from smd.analysis.rare.noise_ladder import NoFailures, NoiseLadder
from smd.analysis.rare.planted import PlantedPaths, PlantedSets, Planting
from smd.analysis.rare.planted_ladder import PlantedLadder
from smd.analysis.rare.population import Population
from smd.analysis.rare.rows import Rows
from smd.analysis.rare.shrinking import shorter_failures, shrunk

_Flags = NDArray[np.bool_]
_Floats = NDArray[np.float64]
_Planted = list[tuple[Planting, PlantedLadder]]

# A pilot's rates are rough, and a listed set stands for many that no search met. So a start is
# dropped only this far below the rate.
_NEGLIGIBLE = 1e-3
# Raised noise is the slow start. Where it has less than this share to count, it runs that narrow.
_SMALL_SHARE = 0.25
_PLANTED_WIDTH = 2
# Quiet detectors fire this much less often than those of the failures that raised noise finds.
_QUIET = 0.25


@dataclass(frozen=True)
class Listed:
    """Short `logicals` and small `failing` sets that other starts miss, and their ladder."""

    logicals: Rows
    failing: Rows
    ladder: PlantedLadder


@dataclass(frozen=True, eq=False)
class Starts:
    """The ladders for the flagged `errors`, and the smallest failing set that their pilot met."""

    errors: _Flags
    smallest: Rows
    raised: NoiseLadder | None
    raised_width: float = 1.0
    along_paths: PlantedLadder | None = None
    listed: Listed | None = None
    quiet: "Starts | None" = None


class Part:
    """A model in which only the errors that have a rate in `faults` happen."""

    def __init__(self, dem: stim.DetectorErrorModel, faults: Faults) -> None:
        self._dem, self.faults = dem, faults
        self._parts: dict[bytes, Part] = {}

    def only(self, errors: _Flags) -> "Part":
        if errors[self.faults.rates > 0].all():
            return self
        if (key := np.packbits(errors).tobytes()) not in self._parts:
            without = ~errors | (self.faults.rates == 0)
            self._parts[key] = Part(self._dem, Faults(self.faults.model, without=without))
        return self._parts[key]

    @cached_property
    def _paths(self) -> PlantedPaths | None:
        with suppress(NoPaths):
            return PlantedPaths(self._dem, faults=self.faults)
        return None

    def plan(self, judge: Judge, rng: np.random.Generator, *, least_rate: float = 0.0) -> Starts:
        """Raises NoFailures if there is nothing to follow, or less than `least_rate`."""
        faults, raised, sets, dead_end = self.faults, None, Rows.empty(0), None
        try:
            raised, sets = NoiseLadder.planned(faults, judge, rng, least_rate=least_rate)
        except NoFailures as error:
            if least_rate:
                raise
            dead_end = error
        logicals = short_logicals(faults, rng)
        halves = failing_halves(logicals, judge, rng)
        usual = shrunk(sets if raised else halves, judge, rng)
        failing = shorter_failures(usual, faults, self._paths, judge, rng)
        starts = Starts(faults.rates > 0, Rows.stacked([failing, halves, usual]).shortest(), raised)
        if raised and not raised.steps:  # Failures are common enough to count.
            return starts
        if raised:
            least_rate = max(least_rate, _NEGLIGIBLE * raised.rough_rate)
            starts = replace(starts, quiet=self._plan_quiet(usual, judge, rng, least_rate))
        if self._paths:
            along_paths = PlantedLadder.planned(self._paths, judge, rng, raised=sets)
            starts = replace(starts, along_paths=along_paths)

        uncounted = self._uncounted(starts, judge)
        logicals = logicals[uncounted(halves) > 0]
        failing = failing[(uncounted(failing) > 0) & (failing.sizes > 0)]
        if len(logicals) or len(failing):
            planting = PlantedSets(faults, logicals, failing)
            ladder = PlantedLadder.planned(
                planting, judge, rng, raised=sets, least_rate=least_rate, uncounted=uncounted
            )
            if ladder:
                starts = replace(starts, listed=Listed(logicals, failing, ladder))
        if dead_end and not self._planted(starts):
            raise dead_end
        if raised and self._uncounted(starts, judge)(sets).mean() < _SMALL_SHARE:
            return replace(starts, raised_width=_SMALL_SHARE)
        return starts

    def failures(
        self, starts: Starts, judge: Judge, rng: np.random.Generator, *, width: int, depth: int
    ) -> Population:
        """Weighted failing sets. `width` multiplies their number, and `depth` their moves."""
        planted, parts = self._planted(starts), []
        for index, (planting, ladder) in enumerate(planted):
            found = ladder.run(planting, judge, rng, width=_PLANTED_WIDTH * width, depth=depth)
            shares = _shares(planted, found.sets)
            kept = shares[index] / ladder.shares(planting.boosts(found.sets))
            # With no raised noise to count the rest, the planted ladders share all of it.
            parts.append(found.scaled(kept if starts.raised else kept / shares[:-1].sum(axis=0)))
        if starts.raised:
            narrowed = starts.raised_width * width
            found = starts.raised.run(self.faults, judge, rng, width=narrowed, depth=depth)
            parts.append(found.scaled(_shares(planted, found.sets)[-1]))
        found = Population.stacked(parts)
        if not (quiet := starts.quiet):
            return found
        alone = self.only(quiet.errors).failures(quiet, judge, rng, width=width, depth=depth)
        whole = self.only(~quiet.errors).faults.changed(alone.sets, rng, add=1.0)
        return Population.stacked(
            [
                found[~_fail_quietly(quiet, found.sets, judge)],
                Population(whole, alone.weights)[judge.fails(whole)],
            ]
        )

    def _plan_quiet(
        self, usual: Rows, judge: Judge, rng: np.random.Generator, least_rate: float
    ) -> Starts | None:
        """For the errors whose detectors all fire far less often than those of `usual` faults."""
        detectors = self.faults.model.detectors
        firing = detectors.T @ self.faults.rates
        loudest, rows = np.zeros(len(self.faults.rates)), Rows.of_matrix(detectors)
        np.maximum.at(loudest, rows.owners, firing[rows.items])
        quiet = loudest < _QUIET * np.median(loudest[usual.items] if len(usual.items) else 0)
        if self.faults.rates[quiet].any():
            with suppress(NoFailures):
                return self.only(quiet).plan(judge, rng, least_rate=least_rate)
        return None

    def _planted(self, starts: Starts) -> _Planted:
        planted: _Planted = []
        if self._paths and starts.along_paths:
            planted.append((self._paths, starts.along_paths))
        if listed := starts.listed:
            planting = PlantedSets(self.faults, listed.logicals, listed.failing)
            planted.append((planting, listed.ladder))
        return planted

    def _uncounted(self, starts: Starts, judge: Judge) -> Callable[[Rows], _Floats]:
        """The share of each failure that is left to raised noise."""
        planted, quiet = self._planted(starts), starts.quiet

        def uncounted(sets: Rows) -> _Floats:
            left = _shares(planted, sets)[-1]
            return left * ~_fail_quietly(quiet, sets, judge) if quiet else left

        return uncounted


def _fail_quietly(quiet: Starts, sets: Rows, judge: Judge) -> _Flags:
    kept = quiet.errors[sets.items]
    return judge.fails(Rows.of_pairs(sets.owners[kept], sets.items[kept], len(sets)))


def _shares(planted: _Planted, sets: Rows) -> _Floats:
    """A row for each ladder, and a last one for what they leave. Each set's column sums to 1.

    The ladder whose planting draws a set most often takes its share first.
    """
    boosts, wanted, shares = np.zeros((3, len(planted), len(sets)))
    for index, (planting, ladder) in enumerate(planted):
        boosts[index] = planting.boosts(sets)
        wanted[index] = ladder.shares(boosts[index])
    left, columns = np.ones(len(sets)), np.arange(len(sets))
    for takers in np.argsort(-boosts, axis=0, kind="stable"):
        shares[takers, columns] = left * wanted[takers, columns]
        left = left - shares[takers, columns]
    return np.vstack([shares, left])
