"""The cascade decoder."""

from collections.abc import Sequence

import numpy as np
import pymatching
import stim
from scipy import sparse
from scipy.special import expit

from smd.data.bits import Bits
from smd.data.files import StrPath
from smd.decoders.base import Decoded, Decoder
from smd.decoders.baselines.matching import chunks
from smd.decoders.cascade._doubt import Doubt
from smd.decoders.cascade.network import first_opinion
from smd.decoders.cascade.splits import Splits
from smd.decoders.option_checks import check_flag, check_number
from smd.decoders.tesseract._engine import Engine
from smd.decoders.tesseract.options import Options
from smd.decoders.tesseract.orders import detector_orders
from smd.graph.matching_graph import MatchingGraph
from smd.graph.problem import cost_of

_DOUBT = 4.0
# Narrower than `short_beam`: matching's answer is there to fall back on.
_SEARCH = Options(beam=15, cost_beam=5.0, queue_limit=50_000, orders=2, beam_climbing=False)


class CascadeDecoder(Decoder):
    """Correlated matching, with Tesseract wherever another outcome costs less than `doubt` more.

    `doubt` is in log odds: 0 is correlated matching, and inf sends every shot to Tesseract.
    With a checkpoint, the network first answers the shots whose logits are beyond `doubt` / 2.
    """

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        *,
        doubt: float = _DOUBT,
        checkpoint: StrPath | Sequence[StrPath] | None = None,
        network: bool = True,
    ) -> None:
        super().__init__(dem)
        check_number("doubt", doubt, 0)
        check_flag("network", network)
        self._network = first_opinion(dem, checkpoint) if network else None
        self.seen_shots = self._network.seen_shots if self._network else ()
        self._least_confidence = expit(doubt / 2)
        if self._network:
            # What the network doubts is hard, and matching alone would do worse on it.
            doubt = max(doubt, _DOUBT)
        graph = MatchingGraph.from_dem(dem, decoder="cascade")
        self._problem = graph.problem
        self._has_edges = bool(graph.edges)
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
        orders, schedule = detector_orders(dem, whole_errors, _SEARCH)
        self._tesseract = Engine(whole_errors, _SEARCH, orders, schedule, threads=1)

    def _decode_packed(self, shots: Bits) -> Decoded:
        syndromes = self._problem.syndromes(shots)
        if self._network is None:
            predictions = self._match_and_search(syndromes)
        else:
            chances = self._network.predict_proba(shots, bit_packed_shots=True)
            predictions = (chances > 0.5).view(np.uint8)
            doubted = (np.maximum(chances, 1 - chances) < self._least_confidence).any(axis=1)
            predictions[doubted] = self._match_and_search(syndromes[doubted])
        return Decoded(predictions, np.zeros(len(shots), dtype=np.bool_))

    def _match_and_search(self, syndromes: Bits) -> Bits:
        predictions = np.tile(self._problem.assumed_observables, (len(syndromes), 1))
        if self._has_edges:
            for chunk in chunks(syndromes):
                predictions[chunk] ^= self._decode_chunk(syndromes[chunk])
        return predictions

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
