"""Splitting on one model: a plan from a pilot run, then independent runs that follow it."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import stim

from smd.analysis.rare.crossings import NoPaths
from smd.analysis.rare.faults import Faults
from smd.analysis.rare.judge import Judge
from smd.analysis.rare.noise_ladder import NoFailures, NoiseLadder, sampled_failures
from smd.analysis.rare.planted import PlantedPaths
from smd.analysis.rare.planted_ladder import PlantedLadder
from smd.analysis.rare.population import Population
from smd.analysis.rare.rows import Rows
from smd.analysis.rare.shrinking import failing_shots, shrunk
from smd.analysis.statistics.runs import FailingShot, Runs
from smd.graph.error_model import ErrorModel

_FATAL_SHOTS = 256
_CHAINS = 512
_BOUND_SHOTS = 10_000


@dataclass(frozen=True)
class Plan:
    """`fatal` errors defeat the decoder alone. `ladder` is for the shots that hold none.

    A fatal error may be far too rare to be met at any scale of the rates. So they are found by
    trying each error, and the shots that hold one are sampled apart from the rest.
    """

    fatal: tuple[int, ...]
    ladder: NoiseLadder | PlantedLadder | None


class Splitting:
    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        self._dem, self.faults = dem, Faults(ErrorModel.from_dem(dem))
        self._parts: dict[tuple[int, ...], tuple[Faults, PlantedPaths | None]] = {}

    def plan(self, judge: Judge, rng: np.random.Generator, *, trust_paths: bool = False) -> Plan:
        """Raises NoFailures if there is nothing to follow.

        Planted paths are the quicker start, but see only failures that run along a path. So they
        are used if they cover the failures that raised noise finds, or else with `trust_paths`.
        """
        possible = np.flatnonzero(self.faults.rates)
        alone = Rows.of_sizes(np.ones_like(possible), possible)
        fatal = tuple(possible[judge.fails(alone)].tolist())
        rest, paths = self._without(fatal)
        planted = PlantedLadder.planned(paths, judge, rng) if paths else None
        if planted and trust_paths:
            return Plan(fatal, planted)
        try:
            raised, sets = NoiseLadder.planned(rest, judge, rng)
        except NoFailures as error:
            if planted or (fatal and error.saturated):
                return Plan(fatal, planted)
            raise
        if paths and planted and raised.steps and planted.covers(paths, sets):
            return Plan(fatal, planted)
        return Plan(fatal, raised)

    def failures(
        self, plan: Plan, effort: int, judge: Judge, rng: np.random.Generator
    ) -> Population:
        """Weighted failing sets at the model's own noise. `effort` is a power of two."""
        width = 1 << (effort.bit_length() - 1) // 2
        rest, paths = self._without(plan.fatal)
        found = Population.empty()
        if isinstance(plan.ladder, NoiseLadder):
            found = plan.ladder.run(rest, judge, rng, width=width, depth=effort // width)
        elif paths and plan.ladder:
            found = plan.ladder.run(paths, judge, rng, width=width, depth=effort // width)
        if not plan.fatal:
            return found
        fatal_rates = self.faults.rates - rest.rates
        return Population.stacked(
            [
                found.scaled(math.exp(-fatal_rates.sum())),
                self._with_a_fatal_error(fatal_rates, _FATAL_SHOTS * effort, judge, rng),
            ]
        )

    def run(self, plan: Plan, effort: int, judge: Judge, rng: np.random.Generator) -> Runs:
        """One unbiased estimate, and the smallest failing set that its failures lead to."""
        decodes, gave_up = judge.decodes, judge.gave_up
        found = self.failures(plan, effort, judge, rng)
        smallest = self.smallest(plan, found.sets, judge, rng)
        return Runs(
            # Rounded as in the CSV, so that an evaluation that goes on from it gives the same.
            rates=(float(f"{min(found.rate, 1e9):.5g}"),),
            efforts=(effort,),
            decodes=judge.decodes - decodes,
            gave_up=judge.gave_up - gave_up,
            smallest=tuple(smallest),
        )

    def smallest(
        self, plan: Plan, sets: Rows, judge: Judge, rng: np.random.Generator, *, rounds: int = 1
    ) -> list[FailingShot]:
        """At most one, from shrinking the failing `sets`, then `rounds` of shorter bare chains."""
        if plan.fatal:
            alone = Rows.of_sizes([1], [rng.choice(plan.fatal)])
            sets = Rows.stacked([alone[judge.fails(alone)], sets])
        if not len(sets):
            return []
        best, paths = shrunk(sets, judge, rng), self._without(plan.fatal)[1]
        for _ in range(rounds):
            size = int(best.sizes[0])
            chains = self.faults.walks(_CHAINS, max(0, size - 1), rng)
            if paths:
                planted = paths.chains(8 * _CHAINS, rng)
                # Those just shorter are the likeliest to fail.
                shorter = np.flatnonzero(planted.sizes < size)
                longest = np.argsort(-planted.sizes[shorter], kind="stable")[:_CHAINS]
                chains = Rows.stacked([chains, planted[shorter[longest]]])
            chains = chains[chains.sizes < size]
            if (failed := judge.fails(chains)).any():
                best = shrunk(chains[failed], judge, rng)
        return failing_shots(self.faults, best)

    def dead_end(self, error: NoFailures, judge: Judge, rng: np.random.Generator) -> Runs:
        """What can still be said where no ladder starts: a bound from plain shots."""
        shots = min(_BOUND_SHOTS, 16 * self.faults.batch_size())
        failed = sampled_failures(self.faults, shots, 1.0, judge, rng)
        return Runs(dead_end=str(error), plain_shots=shots, plain_failures=len(failed))

    def _without(self, fatal: tuple[int, ...]) -> tuple[Faults, PlantedPaths | None]:
        if fatal not in self._parts:
            flags = np.isin(np.arange(len(self.faults.rates)), fatal)
            rest = Faults(self.faults.model, without=flags) if fatal else self.faults
            self._parts[fatal] = rest, None
            with suppress(NoPaths):
                self._parts[fatal] = rest, PlantedPaths(self._dem, faults=rest)
        return self._parts[fatal]

    def _with_a_fatal_error(
        self, rates: np.ndarray, count: int, judge: Judge, rng: np.random.Generator
    ) -> Population:
        """Failures among shots that are given one fatal error, weighted by how many they hold."""
        total = rates.sum()
        if not total:
            return Population.empty()
        given = Rows.of_sizes(
            np.ones(count, np.int64), rng.choice(len(rates), count, p=rates / total)
        )
        sets = self.faults.sample(count, rng).joined(given)
        sets = sets[judge.fails(sets)]
        held = np.bincount(sets.owners, rates[sets.items] > 0, len(sets))
        return Population(sets, total / count / held)
