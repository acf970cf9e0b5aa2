"""Tesseract on whole shots: as the first stage, as a judge, and as the last resort."""

from functools import cached_property

import numpy as np

from smd.decoders.cascade.odds import take_odds
from smd.decoders.model import DecoderModel
from smd.decoders.stages import LEAST_LEAD, Ask, Correction, Outcome, Windows
from smd.decoders.tesseract._engine import Tesseract
from smd.decoders.tesseract.gaps import WIDEST_LOGIT, gaps_by_observable, prices, searched_gaps
from smd.decoders.tesseract.options import PRESETS, Options
from smd.decoders.tesseract.search import search_with
from smd.graph.problem import incidence

# It has an answer to beat and to fall back on, so it is narrow, and ends within about a second.
LAST_RESORT = Options(15, 5.0, 200_000, 2, beam_climbing=False, work_limit=5e4)
_LOGIT_SHARE = 0.9  # of a gap, as a class holds more than its best errors


class WholeSearch:
    """If a stage before has an answer, it is swapped only for a likelier one."""

    def __init__(self, model: DecoderModel, options: Options = PRESETS["short_beam"]) -> None:
        self._model, self._options = model, options

    @cached_property
    def engine(self) -> Tesseract:
        model = self._model
        return search_with(self._options, model.dem, model.problem, model.threads)

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        problem, first = self._model.problem, windows.so_far
        starts = None
        if first is not None and (known := first.correction.errors) is not None:
            starts = [row.tolist() for row in np.split(known.indices, known.indptr[1:-1])]
        flips, gave_up, errors, _ = self.engine.decode(
            problem.syndromes(windows.shots),
            starts=starts,
            costs=None if windows.priors is None else self._model.repricer.costs(windows.priors),
            with_errors=ask.errors,
        )
        outcome = Outcome.of_flips(flips ^ problem.assumed_observables, gave_up & (starts is None))
        if ask.errors:
            outcome.correction = Correction(incidence(errors, len(problem.costs)))
        if first is not None and first.gaps is not None:
            take_odds(first, outcome)
        return outcome, None


class SearchedOdds:
    """A judge: it searches on past the best answer, for the nearest other class."""

    def __init__(self, model: DecoderModel, search: WholeSearch) -> None:
        self._model, self._search = model, search

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        model, problem = self._model, self._model.problem
        syndromes = problem.syndromes(windows.shots)
        costs, unseen = prices(model, windows.priors)
        if ask.gap_limit:
            found = searched_gaps(
                lambda: self._search.engine, problem, syndromes, ask.gap_limit, model, costs, unseen
            )
            outcome = Outcome.of_flips(found.predictions)
            outcome.gaps, outcome.risks = found.gaps, found.failure_probabilities
            return outcome, None
        engine = self._search.engine
        flips, gaps, _ = gaps_by_observable(engine, problem, syndromes, WIDEST_LOGIT, costs, unseen)
        leads = np.maximum(_LOGIT_SHARE * gaps, LEAST_LEAD)
        return Outcome.of_logits(np.where(flips, leads, -leads)), None
