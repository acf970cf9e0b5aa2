"""A search that limits how sure a network may be, where its edges or its draws can mislead it."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from smd.decoders.model import DecoderModel
from smd.decoders.stages import LEAST_LEAD, Ask, Outcome, Windows
from smd.decoders.tesseract._engine import Tesseract
from smd.decoders.tesseract.gaps import gaps_by_observable, prices, searched_gaps
from smd.graph.edges import Floats

# The network sums over matchings, so it may rightly be this much surer than the search.
_GAIN_OF_A_SUM = 1.5
_SUREST_LOGIT = 20.0


class SecondOpinion:
    """It never changes an answer."""

    def __init__(self, model: DecoderModel) -> None:
        self._model = model

    def temper(self, outcome: Outcome, windows: Windows, left: Windows | None, ask: Ask) -> None:
        """`outcome` leaves out the parts of the shots that are `left` to a later stage."""
        model = self._model
        # Probabilities come unasked, so they get a search only where that is quick.
        has_unsafe_gaps = ask.gap_limit and not model.matching_gives_gaps
        if not (has_unsafe_gaps or (ask.probabilities and model.is_small)):
            return
        assert outcome.gaps is not None and outcome.risks is not None
        is_open = np.zeros((len(outcome.gaps), 1), np.bool_)
        if left is not None:
            is_open[left.owners] = True
        logits = self._logits(windows, ask)
        differs = ((logits > 0) != outcome.flips) & ~is_open
        most = np.maximum(np.where(differs, -1, 1) * np.abs(logits) + _GAIN_OF_A_SUM, LEAST_LEAD)
        outcome.logits = np.clip(outcome.logits, -most, most)
        outcome.gaps = np.minimum(outcome.gaps, most.min(axis=1))
        outcome.risks = np.maximum(outcome.risks, expit(-most.min(axis=1)))

    def _logits(self, windows: Windows, ask: Ask) -> Floats:
        problem = self._model.problem
        syndromes = problem.syndromes(windows.shots)
        costs, unseen = prices(self._model, windows.priors)
        if ask.probabilities and self._model.is_small:
            limit = max(ask.gap_limit, _SUREST_LOGIT)
            flips, gaps, _ = gaps_by_observable(
                self._search, problem, syndromes, limit, costs, unseen
            )
        else:
            found = searched_gaps(
                lambda: self._search, problem, syndromes, ask.gap_limit, self._model, costs, unseen
            )
            assert found.gaps is not None
            flips, gaps = found.predictions, found.gaps[:, None]
        return np.where(flips, 1, -1) * np.maximum(gaps, LEAST_LEAD)

    @cached_property
    def _search(self) -> Tesseract:
        return self._model.search(threads=self._model.threads)
