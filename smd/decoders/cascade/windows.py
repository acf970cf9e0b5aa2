"""A search of the windows that the general network is unsure of."""

import numpy as np
from scipy import sparse

from smd.decoders.cascade.narrow import narrow_search
from smd.decoders.model import DecoderModel
from smd.decoders.stages import LEAST_LEAD, Ask, Correction, Outcome, Windows
from smd.graph.problem import incidence

_GAP_LIMIT = 3.0
# The network sums over matchings, and the search sees hyperedges. Their mix beats both.
_NETWORK_SHARE = 0.35
# A search's gap compares only the best errors of two classes, so the mix is too sure.
_TRUST = 0.7


class WindowSearch:
    def __init__(self, model: DecoderModel, doubted: float) -> None:
        self._doubted, self._num_errors = doubted, len(model.problem.costs)
        self._model = model
        lightest_logical = model.core_graphs[0].native.lightest_logical
        self._search = narrow_search(model, lightest_logical, by_patch=True)

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        first = windows.so_far
        assert first is not None
        costs = None if windows.priors is None else self._model.repricer.costs(windows.priors)
        flips, gave_up, errors, gaps = self._search.decode(
            windows.defects, with_errors=ask.errors, gap_limit=_GAP_LIMIT, costs=costs
        )
        differs, leads = flips != first.flips, np.abs(first.logits)
        searched = np.clip(gaps, -_GAP_LIMIT, _GAP_LIMIT) * np.where(differs, -1, 1)
        counts = ((leads < self._doubted) | differs) & ~gave_up[:, None]
        leads += (1 - _NETWORK_SHARE) * (searched - leads) * counts
        # The answer is the network's class or the search's, never a mix of their observables.
        yields = (leads * differs).sum(axis=1) < 0
        signs = np.where(differs & yields[:, None], -1, 1)
        leads = np.maximum(signs * leads, LEAST_LEAD)
        outcome = Outcome.of_logits(signs * np.sign(first.logits) * leads)
        outcome.logits[counts] *= _TRUST
        outcome.risks = 1 / (1 + np.exp(np.abs(outcome.logits).min(axis=1)))
        if ask.errors:
            is_searched = ~gave_up & (outcome.flips == flips).all(axis=1)
            chosen = [own if ours else [] for own, ours in zip(errors, is_searched, strict=True)]
            edges = first.correction.edges
            if edges is not None:
                edges = sparse.csr_array(edges.multiply(~is_searched[:, None]))
                edges.eliminate_zeros()
            outcome.correction = Correction(incidence(chosen, self._num_errors), edges)
        return outcome, None
