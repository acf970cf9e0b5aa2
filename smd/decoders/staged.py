"""What the decoders that are made of stages share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.base import Decoded, Decoder
from smd.decoders.errors import errors_behind
from smd.decoders.model import DecoderModel, MatrixModel
from smd.decoders.option_checks import check_integer
from smd.decoders.stages import Ask, Outcome, Stage, Windows, run
from smd.graph.error_model import ErrorModel
from smd.graph.instructions import Instructions, Priors


class StagedDecoder(Decoder):
    """A subclass calls `_read`, and sets `_stages`."""

    has_probabilities = True
    seen_shots: tuple[tuple[str, str], ...]
    _model: DecoderModel
    _stages: Sequence[Stage]
    _has_cheap_probabilities = True
    _stages_check_shots = False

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
        has_priors = np.diff(priors.indptr) > 0
        if has_priors.all():
            return self._outcome(shots, ask, priors).decoded(ask)
        # The other shots take the quick way, and get the answers that they would get by themselves.
        rows, others = np.flatnonzero(has_priors), np.flatnonzero(~has_priors)
        parts = [self._outcome(shots[others], ask).decoded(ask)]
        if len(rows):
            parts.append(self._outcome(shots[rows], ask, priors[rows]).decoded(ask))
        return _merged(parts, np.argsort(np.append(others, rows)))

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
