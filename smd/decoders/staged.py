"""What the decoders that are made of stages share."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.base import Decoded, Decoder
from smd.decoders.errors import errors_behind
from smd.decoders.model import DecoderModel, MatrixModel
from smd.decoders.neural.choice import TANNER
from smd.decoders.neural.coupled_priors import CoupledPriors
from smd.decoders.option_checks import check_integer
from smd.decoders.stages import Ask, Outcome, Stage, Windows, run
from smd.graph.error_model import ErrorModel
from smd.graph.instructions import Instructions, Priors

_BY_TANNER = 2  # A shot's way is otherwise 1 if it has priors, and 0 if not.


class StagedDecoder(Decoder):
    """A subclass calls `_read`, and sets `_stages`."""

    has_probabilities = True
    seen_shots: tuple[tuple[str, str], ...]
    _model: DecoderModel
    _stages: Sequence[Stage]
    _has_cheap_probabilities = True
    _stages_check_shots = False
    _chose_general = False  # for the model's own priors. A shot's may call for the other network.

    def _read(self, dem: stim.DetectorErrorModel | ErrorModel, threads: int) -> DecoderModel:
        check_integer("threads", threads, 1, 1024)
        if isinstance(dem, ErrorModel):
            self.num_detectors, self.num_observables = dem.num_detectors, dem.num_observables
        else:
            Decoder.__init__(self, dem)
        self._model = MatrixModel(dem) if isinstance(dem, ErrorModel) else DecoderModel(dem)
        self._model.threads = threads
        return self._model

    def _outcome(self, shots: Bits, ask: Ask, priors: Priors | None = None) -> Outcome:
        if not self._stages_check_shots and self._model.parities is not None:
            self._model.parities.syndromes(shots)  # Refuses shots that nothing explains.
        return run(self._stages, Windows(shots, priors=priors), ask)

    def _predict_packed(self, shots: Bits) -> Bits:
        return self._outcome(shots, Ask()).flips

    def _decode_packed(self, shots: Bits) -> Decoded:
        ask = Ask(probabilities=self._has_cheap_probabilities)
        return self._outcome(shots, ask).decoded(ask)

    def _decode_with_probabilities(self, shots: Bits) -> Decoded:
        ask = Ask(probabilities=True)
        return self._outcome(shots, ask).decoded(ask)

    def _decode_with_gaps(self, shots: Bits, limit: float) -> Decoded:
        ask = Ask(gap_limit=limit)
        return self._outcome(shots, ask).decoded(ask)

    def _decode_with_priors(
        self, shots: Bits, priors: Priors, probabilities: bool, gap_limit: float
    ) -> Decoded:
        ask = Ask(probabilities, gap_limit)
        # Shots with none take the quick way, and get the answers that they would get by themselves.
        ways = (np.diff(priors.indptr) > 0).astype(np.intp)
        if self._chose_general and priors.nnz:
            ways[self._coupled_priors(priors)] = _BY_TANNER
        if not len(ways) or (ways == ways[0]).all():
            return self._outcome_by(ways.max(initial=0), shots, ask, priors).decoded(ask)
        groups = {way: np.flatnonzero(ways == way) for way in np.unique(ways)}
        parts = [
            self._outcome_by(way, shots[rows], ask, priors[rows]).decoded(ask)
            for way, rows in groups.items()
        ]
        return _merged(parts, np.argsort(np.concatenate(list(groups.values()))))

    def _outcome_by(self, way: int, shots: Bits, ask: Ask, priors: Priors) -> Outcome:
        decoder = self._with_tanner if way == _BY_TANNER else self
        return decoder._outcome(shots, ask, priors if way else None)

    @cached_property
    def _coupled_priors(self) -> CoupledPriors:
        return CoupledPriors(self._model.edge_changes.table)

    @cached_property
    def _with_tanner(self) -> Self:
        return self._like(self._given_model, checkpoint=TANNER)

    @cached_property
    def _instructions(self) -> Instructions:
        return self._model.instructions

    def _decode_to_errors(self, shots: Bits) -> sparse.csr_array:
        outcome = self._outcome(shots, Ask(errors=True))
        return errors_behind(self._model, shots, outcome.flips, outcome.correction)


def _merged(parts: list[Decoded], order: NDArray[np.intp]) -> Decoded:
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    merged = [None if own[0] is None else np.concatenate(own)[order] for own in fields]
    return Decoded(*merged)  # type: ignore[arg-type]
