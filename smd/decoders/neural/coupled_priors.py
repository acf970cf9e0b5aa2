"""Finds the shots whose own priors make a model that the general network does not suit."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.decoders.neural.choice import MOST_COUPLING, NEVER_ALONE_SHIFT
from smd.engine.changes import ErrorTable
from smd.graph.edges import Floats
from smd.graph.instructions import Priors, row_numbers, with_values
from smd.matching.matcher import shifts

# An edge with such odds, which comes alone in under e^-3 of cases, misleads a shot of any length.
_LIKELY_ODDS, _MOST_LIKELY_SHIFT = 0.05, 3.0


class CoupledPriors:
    """Matching prices edges, so it is misled where they seldom occur alone, as under Y bias."""

    def __init__(self, table: ErrorTable) -> None:
        sizes = np.diff(table.error_starts)
        # One product then sums each edge's odds, and in its imaginary part those of it alone.
        entries = np.repeat(1 + 1j * (sizes == 1), sizes), table.error_edges, table.error_starts
        self._members = sparse.csr_array(entries, (len(sizes), len(table.ends)))
        self._error_odds = _odds(table.chances)
        self._edge_odds = self._error_odds @ self._members
        self._excesses, self._misleads = _excesses(self._edge_odds)
        self._room = max(-self._excesses.sum(), 0)

    def __call__(self, priors: Priors) -> NDArray[np.bool_]:
        """For each shot of folded priors."""
        changes = with_values(priors, _odds(priors.data) - self._error_odds[priors.indices])
        by_edge = changes @ self._members
        edges, shots = by_edge.indices, row_numbers(by_edge)
        excesses, misleads = _excesses(self._edge_odds[edges] + by_edge.data)
        growth = np.bincount(shots, excesses - self._excesses[edges], priors.shape[0])
        is_coupled = growth > self._room
        is_coupled[shots[misleads & ~self._misleads[edges]]] = True
        return is_coupled


def _odds(chances: Floats) -> Floats:
    return chances / (1 - chances)


def _excesses(sums: NDArray[np.complex128]) -> tuple[Floats, NDArray[np.bool_]]:
    """Each edge's part in the coupling above the limit, and whether it misleads by itself."""
    odds, own = sums.real, shifts(sums.real, sums.imag, NEVER_ALONE_SHIFT)
    return odds * (own - MOST_COUPLING), (odds > _LIKELY_ODDS) & (own > _MOST_LIKELY_SHIFT)
