"""The compiled search, as a stage of decoding."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit, logit

from smd.decoders.osd._native import GAVE_UP, IMPOSSIBLE, UNSETTLED, Engine
from smd.decoders.stages import LEAST_LEAD, SUREST, Ask, Correction, Outcome, Windows
from smd.graph.instructions import Repricer
from smd.graph.problem import Problem

USUAL_DOUBT = 4.0  # in nats; `Request` in model.h has the same


class OsdStage:
    """With `hands_on`, the shots that wanted more draws than it has go to the next stage.

    Detectors from `first_context` on are decoded again by a later window.
    """

    def __init__(
        self,
        problem: Problem,
        repricer: Callable[[], Repricer] | None = None,
        *,
        draws: int,
        doubt: float = USUAL_DOUBT,
        threads: int = 1,
        hands_on: bool = False,
        first_context: int | None = None,
    ) -> None:
        self._problem, self._repricer, self._first_context = problem, repricer, first_context
        self._draws, self._doubt, self._threads, self._hands_on = draws, doubt, threads, hands_on

    @cached_property
    def engine(self) -> Engine:
        return Engine(self._problem, self._threads, self._first_context)

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, Windows | None]:
        problem, priors, costs = self._problem, windows.priors, None
        if priors is not None:
            assert self._repricer is not None
            costs = self._repricer().costs(priors)
        flips, statuses, errors, odds = self.engine.decode(
            problem.syndromes(windows.shots),
            self._draws,
            self._doubt,
            costs=costs,
            with_errors=ask.errors,
            with_odds=bool(ask.probabilities or ask.gap_limit),
            with_unsettled_errors=self._hands_on,
        )
        gave_up = (statuses == GAVE_UP) | (statuses == IMPOSSIBLE)
        outcome = Outcome.of_flips(flips ^ problem.assumed_observables, gave_up)
        if odds is not None:
            self._add_odds(outcome, windows, *odds)
        if ask.errors:
            outcome.correction = Correction(errors)
        if not self._hands_on or errors is None:
            return outcome, None
        rows = np.flatnonzero(statuses == UNSETTLED)
        so_far = _taken_out(outcome, rows, errors)
        return outcome, Windows(
            windows.shots[rows], rows, so_far, None if priors is None else priors[rows]
        )

    def _add_odds(
        self,
        outcome: Outcome,
        windows: Windows,
        gaps: NDArray[np.float64],
        failures: NDArray[np.float64],
        flip_failures: NDArray[np.float64],
    ) -> None:
        """With the errors that flip an observable and fire nothing, which no search sees."""
        unseen = self._unseen_costs
        if windows.priors is not None and self._repricer is not None:
            unseen = self._repricer().unseen_flip_costs(windows.priors)
        chances = expit(-unseen)
        flip_failures += chances * (1 - 2 * flip_failures)
        outcome.logits = np.sign(outcome.logits) * np.clip(
            -logit(flip_failures), LEAST_LEAD, SUREST
        )
        outcome.gaps = np.minimum(gaps, unseen.min(axis=-1, initial=np.inf))
        outcome.doubts = failures + (1 - failures) * chances.max(axis=-1, initial=0)

    @cached_property
    def _unseen_costs(self) -> NDArray[np.float64]:
        return self._problem.unseen_flip_costs()


def _taken_out(outcome: Outcome, rows: NDArray[np.intp], errors: sparse.csr_array) -> Outcome:
    """Those rows of `outcome`, which is left with no flip and no doubt in them."""
    taken = Outcome(outcome.logits[rows], outcome.gave_up[rows])
    taken.correction, outcome.logits[rows] = Correction(errors[rows]), -SUREST
    if outcome.gaps is not None and outcome.doubts is not None:
        taken.gaps, taken.doubts = outcome.gaps[rows], outcome.doubts[rows]
        outcome.gaps[rows], outcome.doubts[rows] = np.inf, 0
    errors.data[np.isin(errors.tocoo().row, rows)] = 0
    errors.eliminate_zeros()
    return taken
