"""The decoder `osd`."""

from functools import cached_property

import numpy as np
import stim
from numpy.typing import ArrayLike
from scipy import sparse

from smd.arrays import as_array
from smd.data.bits import Bits, as_packed_shots
from smd.decoders.neural.stream import RoundStream
from smd.decoders.option_checks import check_integer
from smd.decoders.osd.any_length import AnyLength
from smd.decoders.osd.stage import USUAL_DRAWS
from smd.decoders.staged import StagedDecoder
from smd.graph.error_model import ErrorModel


class OsdDecoder(StagedDecoder):
    """Belief propagation over both bases, then ordered statistics, and more only where in doubt.

    `smd.make_decoder("osd", dem)` builds it. It takes any model, and uses no network.

    Args:
        dem: The detector error model, decomposed or not.
        draws: The most eliminations of a shot. Most shots take one.
        threads: How many shots are decoded at once. Answers do not depend on it.

    Examples:
        >>> import smd
        >>> circuit = smd.memory_circuit(code="bicycle", qubits=72, rounds=3, p=0.001)
        >>> decoder = smd.make_decoder("osd", circuit.detector_error_model())
        >>> decoder.decode_batch(circuit.compile_detector_sampler().sample(10)).shape
        (10, 12)
    """

    has_gaps = _takes_priors = _stages_check_shots = True
    _has_cheap_probabilities = False
    seen_shots = ()

    def __init__(
        self,
        dem: stim.DetectorErrorModel | ErrorModel,
        *,
        draws: int = USUAL_DRAWS,
        threads: int = 1,
    ) -> None:
        check_integer("draws", draws, 1, 100_000)
        self._search = AnyLength(self._read(dem, threads), draws)
        self._stages = [self._search]

    def _predict_packed(self, shots: Bits) -> Bits:
        if self._search.is_long:
            return super()._predict_packed(shots)
        problem, whole = self._model.problem, self._search.whole
        flips = whole.engine.decode(problem.syndromes(shots), whole.effort)[0]
        return flips ^ problem.assumed_observables

    @cached_property
    def plan(self) -> str:
        """The stages in use, and why."""
        reason = "the model has many rounds" if self._search.is_long else "it has no other stage"
        return f"1. {self._search.description}: {reason}."

    def decode_guided(
        self,
        shots: ArrayLike,
        *,
        log_odds: ArrayLike,
        costs: ArrayLike | None = None,
        bit_packed_shots: bool = False,
    ) -> Bits:
        r"""Finish what a model of your own has begun: its beliefs take the place of propagation.

        Args:
            shots: As in `decode_batch`.
            log_odds: (shots, errors): how likely each `error` instruction of `dem.flattened()` is,
                given the shot. The likeliest are eliminated first.
            costs: (shots, errors), in nats. The answer is the cheapest set of errors that is
                found. By default they are the model's, log((1 - p) / p).
            bit_packed_shots: As in `decode_batch`.

        Returns:
            uint8 (shots, observables), with 1 for each observable that is predicted to flip.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> decoder = smd.make_decoder("osd", dem)
            >>> decoder.decode_guided([[1, 0]], log_odds=[[0, 0, 0]], costs=[[5, 1, 1]]).tolist()
            [[0]]
        """
        packed = as_packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        problem = self._model.problem
        order = self._by_problem(log_odds, "log_odds", len(packed)).astype(np.float32, order="C")
        own = None
        if costs is not None:
            values = -self._by_problem(costs, "costs", len(packed), sign=-1)
            columns = np.tile(np.arange(values.shape[1], dtype=np.int32), len(values))
            starts = values.shape[1] * np.arange(len(values) + 1)
            own = sparse.csr_array((values.ravel(), columns, starts), shape=values.shape)
        syndromes, engine = problem.syndromes(packed), self._search.whole.engine
        flips = engine.decode(syndromes, self._search.whole.effort, costs=own, log_odds=order)[0]
        return flips ^ problem.assumed_observables

    def _by_problem(self, given: ArrayLike, name: str, count: int, sign: int = 1) -> np.ndarray:
        """From log odds by instruction, times `sign`, to those of the problem's errors."""
        instructions, values = self._model.instructions, as_array(given)
        if values.shape != (shape := (count, len(instructions.chances))):
            raise ValueError(
                f"Expected {name} of shape {shape}, but got {values.shape}. Give a row for each "
                "shot, and a column for each error instruction of dem.flattened()."
            )
        if values.dtype.kind not in "fiu" or np.isnan(values).any():
            raise ValueError(f"{name} must be real numbers, with no NaN.")
        # The problem's error is the absence of one that is likelier than not.
        signs = np.where(instructions.chances > 0.5, -sign, sign)
        odds = np.exp(np.clip(signs * values.astype(np.float64), -46, 46))
        return np.log(odds @ instructions.members[:, self._model.problem.kept])

    def stream(self) -> RoundStream:
        """Start decoding one shot round by round, in overlapping windows and constant memory.

        Returns:
            A stream that takes the shot's rounds in order.

        Examples:
            >>> import smd
            >>> circuit = smd.memory_circuit(code="color", distance=3, rounds=3, p=0.002)
            >>> smd.make_decoder("osd", circuit.detector_error_model()).stream().rounds_left
            4
        """
        return self._search.stream()
