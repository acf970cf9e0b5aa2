"""The cascade decoder."""

from collections.abc import Sequence

import numpy as np
import stim
from scipy.special import expit

from smd.data.bits import Bits
from smd.data.files import StrPath
from smd.decoders.base import Decoded, Decoder
from smd.decoders.baselines.matching import GraphMatching
from smd.decoders.cascade.matched import MatchedSearch
from smd.decoders.cascade.network import first_opinion
from smd.decoders.cascade.widening import WideningSearch
from smd.decoders.option_checks import check_flag, check_number
from smd.graph.matching_graph import MatchingGraph
from smd.graph.split import UnmatchableError

_DOUBT = 4.0


class CascadeDecoder(Decoder):
    """Correlated matching, with Tesseract wherever another outcome costs less than `doubt` more.

    `doubt` is in log odds: 0 is correlated matching, and inf sends every shot to Tesseract.
    Where matching cannot run or would lose much, a narrow search takes its place.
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
        self.checkpoints = self._network.checkpoints if self._network else ()
        self._least_confidence = expit(doubt / 2)
        if self._network:
            # What the network doubts is hard, and matching alone would do worse on it.
            doubt = max(doubt, _DOUBT)
        self._classical = _classical_stage(dem, doubt)

    def _decode_packed(self, shots: Bits) -> Decoded:
        syndromes = self._classical.problem.syndromes(shots)
        if self._network is None:
            return self._classical.decode(syndromes)
        chances = self._network.predict_proba(shots, bit_packed_shots=True)
        answer = Decoded((chances > 0.5).view(np.uint8), np.zeros(len(shots), dtype=np.bool_))
        doubted = (np.maximum(chances, 1 - chances) < self._least_confidence).any(axis=1)
        second = self._classical.decode(syndromes[doubted])
        answer.predictions[doubted], answer.gave_up[doubted] = second.predictions, second.gave_up
        return answer


def _classical_stage(
    dem: stim.DetectorErrorModel, doubt: float
) -> GraphMatching | MatchedSearch | WideningSearch:
    try:
        graph = MatchingGraph.from_dem(dem, decoder="cascade", resplit=True)
    except UnmatchableError:
        return WideningSearch(dem, doubt)
    if not graph.faithful:
        return WideningSearch(dem, doubt)
    if graph.splits_nothing:
        # Matching finds the likeliest errors of a plain graph, so no search can improve on it.
        return GraphMatching(graph, correlated=False)
    return MatchedSearch(dem, graph, doubt)
