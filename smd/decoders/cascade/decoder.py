"""The cascade decoder."""

import numpy as np
import pymatching
import stim
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.base import Decoded, Decoder
from smd.decoders.cascade._doubt import Doubt
from smd.decoders.matching import chunks
from smd.decoders.matching_graph import MatchingGraph
from smd.decoders.option_checks import check_number
from smd.decoders.problem import cost_of
from smd.decoders.tesseract._engine import Engine
from smd.decoders.tesseract.options import Options
from smd.decoders.tesseract.orders import detector_orders

# Narrower than `short_beam`: matching's answer is there to fall back on.
_SEARCH = Options(beam=15, cost_beam=5.0, queue_limit=50_000, orders=2, beam_climbing=False)


class CascadeDecoder(Decoder):
    """Correlated matching, with Tesseract wherever another outcome costs less than `doubt` more.

    `doubt` is in log odds: 0 is correlated matching, and inf sends every shot to Tesseract.
    """

    def __init__(self, dem: stim.DetectorErrorModel, *, doubt: float = 4.0) -> None:
        super().__init__(dem)
        check_number("doubt", doubt, 0)
        graph = MatchingGraph.from_dem(dem, decoder="cascade")
        self._problem = graph.problem
        self._has_edges = bool(graph.edges)
        # With an observable for each edge, PyMatching gives the edges of a whole batch at once.
        self._matching = pymatching.Matching.from_detector_error_model(
            graph.to_dem(label_edges=True), enable_correlations=True
        )
        whole_errors = graph.problem.merged()
        incidence = whole_errors.detectors.astype(np.bool_)
        self._doubt = Doubt(
            *graph.edge_matrices(),
            cost_of(graph.edge_probabilities),
            _partner_weights(graph),
            sparse.csr_array(incidence.T @ incidence),
            doubt,
        )
        orders, schedule = detector_orders(dem, whole_errors, _SEARCH)
        self._tesseract = Engine(whole_errors, _SEARCH, orders, schedule, threads=1)

    def _decode_packed(self, shots: Bits) -> Decoded:
        syndromes = self._problem.syndromes(shots)
        predictions = np.tile(self._problem.assumed_observables, (len(shots), 1))
        if self._has_edges:
            for chunk in chunks(syndromes):
                predictions[chunk] ^= self._decode_chunk(syndromes[chunk])
        return Decoded(predictions, np.zeros(len(shots), dtype=np.bool_))

    def _decode_chunk(self, syndromes: Bits) -> Bits:
        matchings = self._matching.decode_batch(
            syndromes, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=True
        )
        trusted, doubted, stretches = self._doubt.split(matchings)
        rows = np.flatnonzero(stretches.any(axis=1))
        searched, gave_up, _, _ = self._tesseract.decode(stretches[rows])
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
