"""Splitting in this process, for any object with `decode_batch`. `smd.evaluate` adds the rest."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import stim

from smd.analysis.rare.judge import BatchDecoder, Judge
from smd.analysis.rare.population import FIRST_STEP, Population, proposed
from smd.analysis.rare.splitting import Splitting
from smd.analysis.statistics.runs import FailingShot, Runs

_PAIRED_SETS = 32
_SNAPSHOTS = 12
_MOVES_A_SNAPSHOT = 10
_SEARCHED_RUNS = 6


def smallest_failures(
    dem: stim.DetectorErrorModel, decoder: BatchDecoder, *, searches: int = 20, seed: int = 0
) -> list[FailingShot]:
    """The smallest failing sets of errors that `searches` searches meet, the smallest first."""
    splitting, rng = Splitting(dem), np.random.default_rng(seed)
    judge = Judge(splitting.faults, decoder)
    plan = splitting.plan(judge, rng)
    failures, found = splitting.failures(plan, 1, judge, rng), []
    for _ in range(searches):
        found += splitting.smallest(plan, failures.resampled(1, rng).sets, judge, rng)
    return sorted(dict.fromkeys(found), key=lambda one: one.faults)


def paired_runs(
    dem: stim.DetectorErrorModel,
    decoders: Mapping[str, BatchDecoder],
    *,
    seed: int = 0,
    first_run: int = 0,
) -> Iterator[dict[str, Runs]]:
    """Endless runs that follow the failures of any decoder, and score all on the same sets.

    Put the cheapest decoder first. One that fails far more often than the rest crowds them out.
    Only the first few runs search for the smallest failing set.
    """
    splitting = Splitting(dem)
    judge = Judge(splitting.faults, *decoders.values())
    plan = splitting.plan(judge, np.random.default_rng(seed))
    for index in itertools.count(first_run):
        rng = np.random.default_rng([seed, index + 1])
        found = splitting.failures(plan, 1, judge, rng).resampled(_PAIRED_SETS, rng)
        if len(decoders) > 1:
            found = _along_moves(found, judge, rng)
        runs = {}
        for name, decoder in decoders.items():
            alone = Judge(splitting.faults, decoder)
            failed, smallest = alone.fails(found.sets), []
            if index < _SEARCHED_RUNS:
                smallest = splitting.smallest(plan, found.sets[failed], alone, rng)
            rate = float(found.weights[failed].sum())
            runs[name] = Runs((rate,), (1,), smallest=tuple(smallest))
        yield runs


def _along_moves(start: Population, judge: Judge, rng: np.random.Generator) -> Population:
    """A run ends with few lineages. Parting them costs less than more runs, and narrows a ratio."""
    sets, seen = start.sets, []
    for _ in range(_SNAPSHOTS):
        for _ in range(_MOVES_A_SNAPSHOT):
            tried = proposed(judge.faults, sets, FIRST_STEP, rng)
            sets = sets.replaced(judge.fails(tried), tried)
        seen.append(Population(sets, start.weights / _SNAPSHOTS))
    return Population.stacked(seen)
