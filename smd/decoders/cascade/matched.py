"""Correlated matching, and a search of the stretches that it leaves in doubt."""

import numpy as np
import pymatching
import stim
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.base import Decoded
from smd.decoders.baselines.matching import chunks
from smd.decoders.cascade._doubt import Doubt
from smd.decoders.cascade.narrow import narrow_search
from smd.decoders.cascade.splits import Splits
from smd.graph.matching_graph import MatchingGraph
from smd.graph.problem import cost_of


class MatchedSearch:
    def __init__(
        self, dem: stim.DetectorErrorModel, graph: MatchingGraph, doubt: float, threads: int
    ) -> None:
        self.problem = graph.problem
        # With an observable for each edge, PyMatching gives the edges of a whole batch at once.
        self._matching = pymatching.Matching.from_detector_error_model(
            graph.to_dem(label_edges=True), enable_correlations=True
        )
        whole_errors, merged_rows = graph.problem.merged()
        incidence = whole_errors.detectors.astype(np.bool_)
        self._doubt = Doubt(
            *graph.edge_matrices(),
            cost_of(graph.edge_probabilities),
            _partner_weights(graph),
            sparse.csr_array(incidence.T @ incidence),
            Splits.of(graph, whole_errors, merged_rows),
            doubt,
        )
        self._tesseract = narrow_search(dem, whole_errors, threads)

    def decode(self, syndromes: Bits) -> Decoded:
        predictions = np.tile(self.problem.assumed_observables, (len(syndromes), 1))
        for chunk in chunks(syndromes):
            predictions[chunk] ^= self._decode_chunk(syndromes[chunk])
        return Decoded(predictions, np.zeros(len(syndromes), dtype=np.bool_))

    def _decode_chunk(self, syndromes: Bits) -> Bits:
        matchings = self._matching.decode_batch(
            syndromes, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=True
        )
        trusted, doubted, stretches, matched = self._doubt.split(matchings)
        rows = np.flatnonzero(stretches.any(axis=1))
        # The search starts from the matching, so it can only swap that for something cheaper.
        starts = [matched[row] for row in rows]
        searched, gave_up, _, _ = self._tesseract.decode(stretches[rows], starts=starts)
        doubted[rows[~gave_up]] = searched[~gave_up]
        return trusted ^ doubted


def _partner_weights(graph: MatchingGraph) -> sparse.csr_array:
    """At (a, b), the weight of edge b given edge a, for edges that share an error."""
    edges = graph.error_edges.astype(np.float64)
    together = sparse.coo_array(edges.T @ edges.multiply(graph.problem.probabilities[:, None]))
    given, partner = together.coords
    chances = np.minimum(together.data / graph.edge_probabilities[given], 0.5)
    other = given != partner
    entries = cost_of(chances[other]), (given[other], partner[other])
    return sparse.csr_array(entries, shape=together.shape)
