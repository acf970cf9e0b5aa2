"""Correlated matching, and a search of the windows around close rivals."""

import numpy as np
import pymatching
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit

from smd.data.bits import Bits
from smd.decoders.baselines.matching import GraphMatching
from smd.decoders.cascade.narrow import narrow_search
from smd.decoders.chunks import chunks
from smd.decoders.model import DecoderModel
from smd.decoders.osd.stage import USUAL_DOUBT
from smd.decoders.stages import Ask, Correction, Outcome, Windows
from smd.decoders.tesseract.gaps import GAP_SHARE
from smd.graph.problem import incidence, product_mod_2, sparse_shots


class PlainMatching:
    """Matching finds the likeliest errors of a plain graph, so no search can improve on it."""

    def __init__(self, model: DecoderModel) -> None:
        assert model.graph is not None
        self._model, self._matching = model, GraphMatching(model.graph, correlated=False)

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        syndromes = self._matching.problem.syndromes(windows.shots)
        outcome = Outcome.of_flips(self._matching.decode(syndromes).predictions)
        if ask.gap_limit:
            unseen = self._model.problem.unseen_flip_costs().min(initial=ask.gap_limit)
            outcome.gaps = np.minimum(self._model.matcher.gaps(syndromes, ask.gap_limit), unseen)
            outcome.risks = expit(-GAP_SHARE * outcome.gaps)
        return outcome, None


class MatchedSearch:
    def __init__(self, model: DecoderModel, doubt: float) -> None:
        assert model.graph is not None
        self._model, self._graph = model, model.graph
        # With an observable for each edge, PyMatching gives the edges of a whole batch at once.
        self._matching = pymatching.Matching.from_detector_error_model(
            self._graph.to_dem(label_edges=True), enable_correlations=True
        )
        lightest = model.matcher.lightest_logical
        self._close = model.settled_gap * doubt / USUAL_DOUBT
        self._doubts_all = self._close > max(lightest, 2 * model.settled_gap)
        self._search = narrow_search(model, lightest)

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        graph, problem = self._graph, self._model.problem
        syndromes = graph.problem.syndromes(windows.shots)
        edges = self._matched_edges(syndromes)
        doubted = edges.copy()
        doubted.data = self._lie_in_windows(edges, syndromes).view(np.uint8)
        doubted.eliminate_zeros()
        rows = np.flatnonzero(np.diff(doubted.indptr))
        doubted = doubted[rows]
        # The search starts from the matching, so it can only swap that for something cheaper.
        starts = self._model.errors_along(doubted)
        searched, gave_up, errors, _ = self._search.decode(
            product_mod_2(doubted, graph.edge_detectors),
            starts=[row.tolist() for row in np.split(starts.indices, starts.indptr[1:])[:-1]],
            with_errors=ask.errors,
        )
        taken = np.flatnonzero(~gave_up)
        flips = product_mod_2(edges, graph.edge_observables).toarray()
        outcome = Outcome.of_flips(flips ^ graph.problem.assumed_observables)
        swapped = searched[taken] ^ product_mod_2(doubted[taken], graph.edge_observables).toarray()
        change = Outcome.of_flips(swapped)
        if ask.errors:
            outcome.correction = Correction(edges=edges)
            change.correction = Correction(
                incidence(errors, len(problem.costs))[taken], doubted[taken]
            )
        outcome.add(change, rows[taken])
        return outcome, None

    def _matched_edges(self, syndromes: Bits) -> sparse.csr_array:
        count = self._graph.num_edges
        parts = [sparse.csr_array((0, count), dtype=np.uint8)]
        for chunk in chunks(syndromes):
            packed = self._matching.decode_batch(
                syndromes[chunk],
                bit_packed_shots=True,
                bit_packed_predictions=True,
                enable_correlations=True,
            )
            parts.append(sparse_shots(packed, count))
        return sparse.vstack(parts, format="csr")

    def _lie_in_windows(self, edges: sparse.csr_array, syndromes: Bits) -> NDArray[np.bool_]:
        """For each stored entry of `edges`."""
        if self._doubts_all:
            return np.ones(edges.nnz, np.bool_)
        windows, count = (
            self._model.matcher.windows(syndromes, self._close),
            self._graph.edge_detectors.shape[1],
        )
        firsts, lasts = np.sort(windows[:, :1].astype(np.int64) * count + windows[:, 1:], axis=0).T
        shots = np.repeat(np.arange(len(syndromes)), np.diff(edges.indptr))
        ends = self._graph.edge_ends[edges.indices]
        places = shots[:, None] * count + np.where(ends < 0, ends[:, :1], ends)
        return (np.searchsorted(firsts, places, "right") > np.searchsorted(lasts, places)).any(1)
