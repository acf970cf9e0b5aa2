"""The cascade decoder."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from smd.data.bits import Bits, as_packed_shots
from smd.data.files import StrPath
from smd.decoders.base import Decoded, Decoder, decoded_from
from smd.decoders.baselines.matching import GraphMatching
from smd.decoders.cascade.guided import GuidedSearch
from smd.decoders.cascade.matched import MatchedSearch
from smd.decoders.cascade.network import first_opinion
from smd.decoders.cascade.stretches import StretchSearch, stretch_search
from smd.decoders.cascade.widening import WideningSearch
from smd.decoders.neural.decoder import NeuralDecoder
from smd.decoders.neural.stream import RoundStream
from smd.decoders.option_checks import check_flag, check_integer, check_number
from smd.decoders.tesseract.decoder import TesseractDecoder
from smd.decoders.tesseract.options import PRESETS
from smd.graph.matching_graph import MatchingGraph
from smd.graph.parts import Parts
from smd.graph.problem import Problem
from smd.graph.split import UnmatchableError

_DOUBT = 4.0
# What a search's answer is worth in log odds, and how much of the first logit then counts.
_VOTE, _FIRST_SHARE = 0.8, 0.6
_GAP_SHARE = 0.9  # A gap between two sets of errors overstates that between their classes.
_LEAST_LEAD = 1e-3
_FEW_ERRORS = 1000  # In so small a model, a search of whole errors is as quick as propagation.


class CascadeDecoder(Decoder):
    """A quick first answer, and Tesseract wherever another outcome is close.

    `doubt` says how close, in log odds: 0 is the first answer alone, and inf searches every shot.
    The first answer is the network's, or a search's of the observables' basis where matching cannot
    run or would lose much. With neither it is correlated matching's. See docs/cascade.md.
    """

    has_probabilities = True

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        *,
        doubt: float = _DOUBT,
        checkpoint: StrPath | Sequence[StrPath] | None = None,
        network: bool = True,
        threads: int = 1,
    ) -> None:
        super().__init__(dem)
        check_number("doubt", doubt, 0)
        check_flag("network", network)
        check_integer("threads", threads, 1, 1024)
        self._dem, self._doubt, self._threads = dem, doubt, threads
        self._network = first_opinion(dem, checkpoint, threads) if network else None
        self.seen_shots = self._network.seen_shots if self._network else ()
        self.checkpoints = self._network.checkpoints if self._network else ()
        self._stretches: StretchSearch | None = None
        if self._network:
            self._stretches = stretch_search(dem, self._network, doubt, threads)
            # What the network doubts is hard, and matching alone would do worse on it.
            doubt = max(doubt, _DOUBT)
        if self._stretches is None:
            self._classical = _classical_stage(dem, doubt, threads)

    def _decode_packed(self, shots: Bits) -> Decoded:
        if self._network is None:
            return self._classical.decode(self._classical.problem.syndromes(shots))
        if self._stretches is None:
            return self._decode_whole_shots(self._network, shots)
        self._stretches.problem.syndromes(shots)  # Refuses shots that nothing explains.
        return decoded_from(self._network._logits(shots, self._stretches.referee))

    def _decode_whole_shots(self, network: NeuralDecoder, shots: Bits) -> Decoded:
        syndromes = self._classical.problem.syndromes(shots)
        logits, gave_up = network._logits(shots), np.zeros(len(shots), np.bool_)
        doubted = (np.abs(logits) < self._doubt / 2).any(axis=1)
        second = self._classical.decode(syndromes[doubted])
        gave_up[doubted] = second.gave_up
        mixed = _with_votes(logits[doubted], second.predictions, self._doubt)
        logits[doubted] = _siding_with(second.predictions, mixed)
        return replace(decoded_from(logits), gave_up=gave_up)

    def predict_proba(
        self, shots: ArrayLike, *, bit_packed_shots: bool = False
    ) -> NDArray[np.float64]:
        """The float (shots, observables) probability that each observable flipped.

        With no network, that takes a search of every shot for its best rival.
        """
        packed = as_packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        decoded = self._decode_packed(packed)
        if decoded.probabilities is not None:
            return decoded.probabilities
        if isinstance(self._classical, GuidedSearch):
            logits = self._classical.logits(self._classical.problem.syndromes(packed))
            logits = _with_votes(logits, decoded.predictions, self._doubt)
        else:
            logits = _GAP_SHARE * self._tesseract.logits(packed, bit_packed_shots=True)
        return expit(_siding_with(decoded.predictions, logits))

    @cached_property
    def _tesseract(self) -> TesseractDecoder:
        return TesseractDecoder(self._dem, threads=self._threads)

    def stream(self) -> RoundStream:
        """Start decoding one shot round by round."""
        if self._network is None or self._stretches is None:
            finite = "" if math.isfinite(self._doubt) else "a finite doubt, "
            raise ValueError(
                f"stream() needs {finite}the general network, and a model that the cascade "
                "searches by stretches: see docs/cascade.md. Use the stream of 'neural'."
            )
        return self._network._stream(self._stretches.referee)


def _with_votes(logits: NDArray[np.float64], searched: Bits, doubt: float) -> NDArray[np.float64]:
    """The first answer's logits, with the search's say on those that were in doubt."""
    votes = np.where(searched, _VOTE, -_VOTE)
    return np.where(np.abs(logits) < doubt / 2, _FIRST_SHARE * logits + votes, logits)


def _siding_with(predictions: Bits, logits: NDArray[np.float64]) -> NDArray[np.float64]:
    """`logits`, with a coin toss in favour of `predictions` where they say otherwise."""
    signs = np.where(predictions, 1.0, -1.0)
    return signs * np.maximum(signs * logits, _LEAST_LEAD)


def _classical_stage(
    dem: stim.DetectorErrorModel, doubt: float, threads: int
) -> GraphMatching | MatchedSearch | GuidedSearch | WideningSearch:
    try:
        graph = MatchingGraph.from_dem(dem, decoder="cascade", resplit=True)
    except UnmatchableError:
        return _unmatched_stage(dem, doubt, threads)
    if not graph.faithful:
        return _unmatched_stage(dem, doubt, threads)
    if graph.splits_nothing:
        # Matching finds the likeliest errors of a plain graph, so no search can improve on it.
        return GraphMatching(graph, correlated=False)
    return MatchedSearch(dem, graph, doubt, threads)


def _unmatched_stage(
    dem: stim.DetectorErrorModel, doubt: float, threads: int
) -> GuidedSearch | WideningSearch:
    problem = Problem.from_dem(dem)
    is_narrow = doubt < PRESETS["short_beam"].cost_beam
    if is_narrow and len(problem.costs) > _FEW_ERRORS and (parts := Parts.of(problem)):
        return GuidedSearch(dem, problem, parts, doubt, threads)
    return WideningSearch(dem, problem, doubt, threads)
