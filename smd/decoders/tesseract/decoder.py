"""The Tesseract decoder."""

from dataclasses import dataclass, replace

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import expit

from smd.data.bits import Bits, as_packed_shots
from smd.decoders.base import Decoded, decoded_from
from smd.decoders.check_matrix import ProblemDecoder
from smd.decoders.errors import errors_behind
from smd.decoders.model import DecoderModel
from smd.decoders.option_checks import check_choice, check_integer, check_number
from smd.decoders.stages import Correction
from smd.decoders.tesseract.gaps import GAP_SHARE, WIDEST_LOGIT, gaps_by_observable, searched_gaps
from smd.decoders.tesseract.options import PRESETS
from smd.decoders.tesseract.search import search_with
from smd.graph.error_model import ErrorModel
from smd.graph.instructions import Priors
from smd.graph.mender import Mender
from smd.graph.problem import incidence


@dataclass(frozen=True)
class Solution:
    r"""The errors that the search blames for a shot.

    Attributes:
        errors: Those errors. Errors of the model that have the same effect count as one.
        cost: The log of how much less likely they are than the likeliest set of all. With no
            probability above one half, it is the sum of their log((1 - p) / p).
        low_confidence: True if the search hit its limits. Then `errors` is a guess, which may
            explain only part of the shot.

    Examples:
        >>> import smd, stim
        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> solution = smd.make_decoder("tesseract", dem).solve_batch([[1, 1]])[0]
        >>> solution.errors.num_errors, solution.low_confidence
        (1, False)
    """

    errors: stim.DetectorErrorModel
    cost: float
    low_confidence: bool


class TesseractDecoder(ProblemDecoder):
    r"""An A* search for the likeliest set of errors, on any detector error model.

    `smd.make_decoder("tesseract", dem)` builds it. An option left at None comes from the preset.

    Args:
        dem: The detector error model, decomposed or not.
        preset: "short_beam", "long_beam" or "exact".
        threads: How many shots are decoded at once. Answers do not depend on it.
        beam: Drop nodes with this many more fired detectors than the fewest so far.
        cost_beam: Drop nodes that cost this many nats more than the first to get two detection
            events further. This is the best way to trade accuracy for time.
        beam_climbing: Try beams from 0 up, where the widest does not finish.
        queue_limit: The most nodes in one pass.
        work_limit: The most steps for each detection event of a shot. A shot that needs more is
            flagged as given up.
        orders: The number of passes, each with another order of detectors.
        order_method: "index", "coordinate" or "bfs".
        no_revisit: Skip a syndrome that was reached more cheaply.
        detector_penalty: Added to a node's priority for each fired detector.
        at_most_two: Allow no more than two errors on a detector.

    Examples:
        >>> import smd, stim
        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> smd.make_decoder("tesseract", dem, preset="exact").decode([1, 0]).tolist()
        [1]
    """

    has_probabilities = True
    has_gaps = _takes_priors = True

    def __init__(
        self,
        dem: stim.DetectorErrorModel | ErrorModel,
        *,
        preset: str = "short_beam",
        threads: int = 1,
        beam: float | None = None,
        cost_beam: float | None = None,
        beam_climbing: bool | None = None,
        queue_limit: int | None = None,
        orders: int | None = None,
        order_method: str | None = None,
        no_revisit: bool | None = None,
        detector_penalty: float | None = None,
        at_most_two: bool | None = None,
        work_limit: float | None = None,
    ) -> None:
        check_choice("preset", preset, PRESETS)
        check_integer("threads", threads, 1, 1024)
        given: dict = {
            "beam": beam,
            "cost_beam": cost_beam,
            "beam_climbing": beam_climbing,
            "queue_limit": queue_limit,
            "orders": orders,
            "order_method": order_method,
            "no_revisit": no_revisit,
            "detector_penalty": detector_penalty,
            "at_most_two": at_most_two,
            "work_limit": work_limit,
        }
        options = replace(
            PRESETS[preset], **{name: value for name, value in given.items() if value is not None}
        )
        # A check matrix comes with no model of stim's.
        self._model = None if isinstance(dem, ErrorModel) else DecoderModel(dem)
        if self._model is None:
            super().__init__(dem)
        else:
            self._model.threads, self._problem = threads, self._model.problem
            self.num_detectors, self.num_observables = dem.num_detectors, dem.num_observables
        self._engine = search_with(options, dem, self._problem, threads)

    def _decode_packed(self, shots: Bits) -> Decoded:
        flips, gave_up, _, _ = self._engine.decode(self._problem.syndromes(shots))
        return Decoded(flips ^ self._problem.assumed_observables, gave_up)

    def _decode_with_gaps(self, shots: Bits, limit: float) -> Decoded:
        if not limit:
            return self._decode_packed(shots)
        syndromes = self._problem.syndromes(shots)
        found = searched_gaps(lambda: self._engine, self._problem, syndromes, limit, self._model)
        if self._model is None or not self._model.matching_gives_gaps:
            return found
        # The matcher may have given the gap, but the answer is always the search's.
        own = self._decode_packed(shots)
        assert found.gaps is not None
        gaps = found.gaps * ((own.predictions == found.predictions).all(axis=1) & ~own.gave_up)
        return replace(own, failure_probabilities=expit(-GAP_SHARE * gaps), gaps=gaps)

    def _decode_with_priors(
        self, shots: Bits, priors: Priors, probabilities: bool, gap_limit: float
    ) -> Decoded:
        problem, costs = self._problem, self._repricer.costs(priors)
        syndromes = problem.syndromes(shots)
        if not gap_limit and not probabilities:
            flips, gave_up, _, _ = self._engine.decode(syndromes, costs=costs)
            return Decoded(flips ^ problem.assumed_observables, gave_up)
        given = costs, self._repricer.unseen_flip_costs(priors)
        if gap_limit:
            return searched_gaps(
                lambda: self._engine, problem, syndromes, gap_limit, self._model, *given
            )
        return self._with_probabilities(syndromes, *given)

    def _decode_with_probabilities(self, shots: Bits) -> Decoded:
        unseen = self._problem.unseen_flip_costs()
        return self._with_probabilities(self._problem.syndromes(shots), None, unseen)

    def _with_probabilities(
        self, syndromes: Bits, costs: sparse.csr_array | None, unseen: NDArray[np.float64]
    ) -> Decoded:
        logits, gave_up = self._logits(syndromes, WIDEST_LOGIT, costs, unseen)
        return replace(decoded_from(logits), gave_up=gave_up)

    def _decode_to_errors(self, shots: Bits) -> sparse.csr_array:
        problem = self._problem
        flips, _, found, _ = self._engine.decode(problem.syndromes(shots), with_errors=True)
        errors, flips = incidence(found, len(problem.costs)), flips ^ problem.assumed_observables
        if self._model is None:
            return Mender(problem).mended(errors, shots, flips)
        return errors_behind(self._model, shots, flips, Correction(errors))

    def solve_batch(self, shots: ArrayLike, *, bit_packed_shots: bool = False) -> list[Solution]:
        r"""Find the errors behind each shot, with their cost.

        Args:
            shots: As in `decode_batch`.
            bit_packed_shots: As in `decode_batch`.

        Returns:
            A solution for each shot.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> round(smd.make_decoder("tesseract", dem).solve_batch([[1, 1]])[0].cost, 2)
            2.2
        """
        syndromes = self._syndromes(shots, bit_packed_shots)
        _, gave_up, errors, _ = self._engine.decode(syndromes, with_errors=True)
        return [
            Solution(self._describe(chosen), float(self._problem.costs[chosen].sum()), guessed)
            for chosen, guessed in zip(errors, gave_up.tolist(), strict=True)
        ]

    def logits(
        self, shots: ArrayLike, *, bit_packed_shots: bool = False, limit: float = WIDEST_LOGIT
    ) -> NDArray[np.float64]:
        r"""Give the log odds that each observable flipped.

        That is the cost of the best answer with the observable unflipped, less the cost of the
        best with it flipped. A shot on which the search gives up gets logits of almost zero.

        Args:
            shots: As in `decode_batch`.
            bit_packed_shots: As in `decode_batch`.
            limit: Logits are clipped to ±`limit`. The time grows exponentially with it.

        Returns:
            float (shots, observables).

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> smd.make_decoder("tesseract", dem).logits([[1, 0]]).round(1)
            array([[2.2]])
        """
        check_number("limit", limit, 0.001, 1000)
        syndromes = self._syndromes(shots, bit_packed_shots)
        return self._logits(syndromes, limit, None, self._problem.unseen_flip_costs())[0]

    def _logits(
        self,
        syndromes: Bits,
        limit: float,
        costs: sparse.csr_array | None,
        unseen: NDArray[np.float64],
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        flips, gaps, gave_up = gaps_by_observable(
            self._engine, self._problem, syndromes, limit, costs, unseen
        )
        # A tie keeps the answer's sign, as does a better answer that only the deeper search met.
        gaps = np.clip(gaps, 1e-9, limit)
        return np.where(flips, gaps, -gaps), gave_up

    def _syndromes(self, shots: ArrayLike, bit_packed: bool) -> Bits:
        packed = as_packed_shots(shots, self.num_detectors, bit_packed=bit_packed)
        return self._problem.syndromes(packed)

    def _describe(self, chosen: list[int]) -> stim.DetectorErrorModel:
        model = self._problem.model
        lines = []
        for error in np.setxor1d(self._problem.kept[chosen], self._problem.assumed).tolist():
            targets = [
                f"{prefix}{index}"
                for prefix, matrix in (("D", model.detectors), ("L", model.observables))
                for index in matrix.indices[matrix.indptr[error] : matrix.indptr[error + 1]]
            ]
            lines.append(f"error({float(model.probabilities[error])!r}) {' '.join(targets)}")
        return stim.DetectorErrorModel("\n".join(lines))
