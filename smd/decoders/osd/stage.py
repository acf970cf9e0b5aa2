"""The compiled search, as a stage of decoding."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logit

from smd.decoders.osd._native import GAVE_UP, UNSETTLED, Effort, OsdSearch, TannerWeights
from smd.decoders.stages import LEAST_LEAD, SUREST, Ask, Correction, Outcome, Windows
from smd.graph.instructions import Repricer
from smd.graph.problem import Problem

if TYPE_CHECKING:
    from smd.decoders.osd._native import Results

USUAL_DRAWS, USUAL_DOUBT = 16, 4.0  # the latter in nats; `Request` in model.h has the same
# Once its draws have settled, the network still prices a shot whose gap is under this many nats.
NEURAL_NETWORK_DOUBT, CASCADE_NETWORK_DOUBT = 6.0, 1.5


class OsdStage:
    """With `hands_on`, the shots that wanted more draws than it has go to the next stage."""

    def __init__(
        self,
        problem: Problem,
        repricer: Callable[[], Repricer],
        *,
        draws: int,
        doubt: float = USUAL_DOUBT,
        threads: int = 1,
        hands_on: bool = False,
        network: TannerWeights | None = None,
        network_doubt: float = NEURAL_NETWORK_DOUBT,
    ) -> None:
        self._problem, self._repricer = problem, repricer
        self._threads, self._hands_on = threads, hands_on
        self.effort = Effort(draws, doubt, network, network_doubt)

    @cached_property
    def engine(self) -> OsdSearch:
        return OsdSearch(self._problem, self._threads)

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, Windows | None]:
        problem, priors, costs, unseen = self._problem, windows.priors, None, None
        with_odds = bool(ask.probabilities or ask.gap_limit)
        if priors is not None:
            costs = self._repricer().costs(priors)
            unseen = self._repricer().unseen_flip_costs(priors) if with_odds else None
        flips, statuses, errors, odds = self.engine.decode(
            problem.syndromes(windows.shots),
            self.effort,
            costs=costs,
            unseen_costs=unseen,
            with_errors=ask.errors,
            with_odds=with_odds,
            with_unsettled_errors=self._hands_on,
        )
        flips ^= problem.assumed_observables
        outcome = outcome_of((flips, statuses, errors if ask.errors else None, odds))
        if not self._hands_on or errors is None:
            return outcome, None
        rows = np.flatnonzero(statuses == UNSETTLED)
        so_far = _taken_out(outcome, rows, errors)
        return outcome, Windows(
            windows.shots[rows], rows, so_far, None if priors is None else priors[rows]
        )


def outcome_of(results: "Results") -> Outcome:
    flips, statuses, errors, odds = results
    outcome = Outcome.of_flips(flips, statuses >= GAVE_UP)
    outcome.correction = Correction(errors)
    if odds is not None:
        outcome.gaps, outcome.risks, flip_failures = odds
        outcome.logits *= np.clip(-logit(flip_failures), LEAST_LEAD, SUREST) / SUREST
    return outcome


def _taken_out(outcome: Outcome, rows: NDArray[np.intp], errors: sparse.csr_array) -> Outcome:
    """Those rows of `outcome`, which is left with no flip and no doubt in them."""
    taken = Outcome(outcome.logits[rows], outcome.gave_up[rows])
    taken.correction, outcome.logits[rows] = Correction(errors[rows]), -SUREST
    if outcome.gaps is not None and outcome.risks is not None:
        taken.gaps, taken.risks = outcome.gaps[rows], outcome.risks[rows]
        outcome.gaps[rows], outcome.risks[rows] = np.inf, 0
    errors.data[np.isin(errors.tocoo().row, rows)] = 0
    errors.eliminate_zeros()
    return taken
