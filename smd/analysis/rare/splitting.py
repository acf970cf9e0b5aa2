"""Splitting on one model: a plan from a pilot run, then independent runs that follow it."""

import math
from dataclasses import dataclass

import numpy as np
import stim

from smd.analysis.rare.faults import Faults
from smd.analysis.rare.judge import Judge
from smd.analysis.rare.noise_ladder import NoFailures, sampled_failures
from smd.analysis.rare.population import Population
from smd.analysis.rare.rows import Rows
from smd.analysis.rare.shrinking import failing_shots, shrunk
from smd.analysis.rare.starts import Part, Starts
from smd.analysis.statistics.runs import FailingShot, Runs
from smd.graph.error_model import ErrorModel

_FATAL_SHOTS = 256
_BOUND_SHOTS = 10_000


@dataclass(frozen=True)
class Plan:
    """`fatal` errors defeat the decoder alone. `starts` are for the shots that hold none.

    A fatal error may be far too rare to be met at any scale of the rates. So they are found by
    trying each error, and the shots that hold one are sampled apart from the rest.
    """

    fatal: tuple[int, ...]
    starts: Starts | None


class Splitting:
    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        self.faults = Faults(ErrorModel.from_dem(dem))
        self._whole = Part(dem, self.faults)

    def plan(self, judge: Judge, rng: np.random.Generator) -> Plan:
        """Raises NoFailures if there is nothing to follow."""
        possible = np.flatnonzero(self.faults.rates)
        alone = Rows.of_sizes(np.ones_like(possible), possible)
        fatal = tuple(possible[judge.fails(alone)].tolist())
        try:
            return Plan(fatal, self._without(fatal).plan(judge, rng))
        except NoFailures as error:
            if fatal and error.saturated:
                return Plan(fatal, None)
            raise

    def failures(
        self, plan: Plan, effort: int, judge: Judge, rng: np.random.Generator
    ) -> Population:
        """Weighted failing sets at the model's own noise. `effort` is a power of two."""
        width = 1 << (effort.bit_length() - 1) // 2
        rest, found = self._without(plan.fatal), Population.empty()
        if plan.starts:
            found = rest.failures(plan.starts, judge, rng, width=width, depth=effort // width)
        fatal_rates = self.faults.rates - rest.faults.rates
        return Population.stacked(
            [
                found.scaled(math.exp(-fatal_rates.sum())),
                self._with_a_fatal_error(fatal_rates, _FATAL_SHOTS * effort, judge, rng),
            ]
        )

    def run(self, plan: Plan, effort: int, judge: Judge, rng: np.random.Generator) -> Runs:
        """One unbiased estimate, and the smallest failing set that it or the pilot leads to."""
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
        self, plan: Plan, sets: Rows, judge: Judge, rng: np.random.Generator
    ) -> list[FailingShot]:
        """At most one, from shrinking the failing `sets` and the pilot's smallest."""
        met, starts = [Rows.empty(0)], plan.starts
        if plan.fatal:
            met.append(Rows.of_sizes([1], [rng.choice(plan.fatal)]))
        while starts:
            met.append(starts.smallest)
            starts = starts.quiet
        known = Rows.stacked(met)
        sets = Rows.stacked([sets, known[judge.fails(known)]])
        return failing_shots(self.faults, shrunk(sets, judge, rng))

    def dead_end(self, error: NoFailures, judge: Judge, rng: np.random.Generator) -> Runs:
        """What can still be said where no ladder starts: a bound from plain shots."""
        shots = min(_BOUND_SHOTS, 16 * self.faults.batch_size())
        failed = sampled_failures(self.faults, shots, 1.0, judge, rng)
        return Runs(dead_end=str(error), plain_shots=shots, plain_failures=len(failed))

    def _without(self, fatal: tuple[int, ...]) -> Part:
        return self._whole.only(~np.isin(np.arange(len(self.faults.rates)), fatal))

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
