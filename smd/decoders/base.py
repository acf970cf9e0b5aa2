"""The interface that every decoder has."""

import abc
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import expit

from smd.data.bits import Bits, as_packed_shots, pack
from smd.data.limits import check_size
from smd.decoders.option_checks import check_number
from smd.graph.instructions import Instructions, Priors


@dataclass(frozen=True)
class Decoded:
    r"""All that a decoder says about a batch of shots. `Decoder.decode_detailed` returns it.

    Attributes:
        predictions: uint8 (shots, observables), 1 where the observable is predicted to flip.
        gave_up: bool (shots,), True where a search hit its limits and guessed.
        probabilities: float (shots, observables) probability of each flip, or None.
        failure_probabilities: float (shots,) probability that any prediction is wrong, or None.
        gaps: float (shots,) complementary gaps in nats, if a `gap_limit` was given.

    Examples:
        >>> import smd, stim
        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> decoded = smd.make_decoder("matching", dem).decode_detailed([[1, 0]])
        >>> decoded.predictions.tolist(), decoded.gave_up.tolist(), decoded.probabilities
        ([[1]], [False], None)
    """

    predictions: Bits
    gave_up: NDArray[np.bool_]
    probabilities: NDArray[np.float64] | None = None
    failure_probabilities: NDArray[np.float64] | None = None
    gaps: NDArray[np.float64] | None = None


def with_flips(decoded: Decoded, flips: Bits | None) -> Decoded:
    if flips is None:
        return decoded
    chances = decoded.probabilities
    chances = None if chances is None else np.where(flips, 1 - chances, chances)
    return replace(decoded, predictions=decoded.predictions ^ flips, probabilities=chances)


def decoded_from(logits: NDArray[np.float64]) -> Decoded:
    return Decoded((logits > 0).view(np.uint8), np.zeros(len(logits), np.bool_), expit(logits))


def failed_shots(decoded: Decoded, flips: np.ndarray) -> NDArray[np.bool_]:
    """A shot fails if any observable is wrong, or if the decoder gave up on it."""
    return (decoded.predictions != flips).any(axis=1) | decoded.gave_up


def risks_of(decoded: Decoded) -> NDArray[np.float64] | None:
    """Each shot's chance of failing. Giving up gives 1.

    Where the decoder knows only each observable's own chance, they count as independent.
    """
    if decoded.failure_probabilities is not None:
        return np.where(decoded.gave_up, 1.0, decoded.failure_probabilities)
    if decoded.probabilities is None:
        return None
    chances = decoded.probabilities.astype(np.float64)
    right = np.where(decoded.predictions == 1, chances, 1 - chances).prod(axis=1)
    return np.where(decoded.gave_up | ~np.isfinite(right), 1.0, 1 - right)


class Decoder(abc.ABC):
    r"""Predicts observable flips from detection events. Build one with `smd.make_decoder`.

    A decoder pickles, and Ctrl-C stops a long batch. A subclass takes `(dem, *, options...)` and
    implements `_decode_packed`.

    Args:
        dem: The detector error model.

    Attributes:
        num_detectors: The length of a shot.
        num_observables: The length of a prediction.
        has_probabilities: Whether `predict_proba` works.
        has_gaps: Whether `complementary_gaps` and `decode_to_errors` work.
        checkpoints: The names or paths of the trained weights in use.

    Examples:
        >>> import smd, stim
        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> decoder = smd.make_decoder("matching", dem)
        >>> decoder.num_detectors, decoder.num_observables, decoder.has_gaps
        (2, 1, False)
    """

    has_probabilities: ClassVar[bool] = False
    has_gaps: bool = False  # whether `complementary_gaps` and `decode_to_errors` work
    # The names or paths of the trained weights in use, which the decoder may have picked itself.
    checkpoints: tuple[str, ...] = ()
    _takes_priors = False
    # Whether probabilities cost so little that `decode_detailed` gives them unasked.
    _has_cheap_probabilities = False
    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **options: Any) -> Self:
        decoder = super().__new__(cls)
        decoder._arguments = (args, options)
        return decoder

    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        check_size(dem)
        self.num_detectors: int = dem.num_detectors
        self.num_observables: int = dem.num_observables

    def __repr__(self) -> str:
        facts = {"detectors": self.num_detectors, "observables": self.num_observables}
        facts |= self._arguments[1]
        facts.pop("dem", None)
        if self.checkpoints:
            facts.pop("checkpoint", None)
        words = [f"{name}={value!r}" for name, value in facts.items()]
        words += [f"checkpoint={name!r}" for name in self.checkpoints]
        return f"<{type(self).__name__} {' '.join(words)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled state does not pickle, so a copy is built again from the same arguments.
        return _rebuild, (type(self), *self._arguments)

    @abc.abstractmethod
    def _decode_packed(self, shots: Bits) -> Decoded:
        """Decode checked, contiguous, bit-packed shots (perhaps none), heeding Ctrl-C."""

    def _predict_packed(self, shots: Bits) -> Bits:
        return self._decode_packed(shots).predictions

    def _decode_with_probabilities(self, shots: Bits) -> Decoded:
        return self._decode_packed(shots)

    def _decode_with_gaps(self, shots: Bits, limit: float) -> Decoded:
        raise NotImplementedError

    def _decode_to_errors(self, shots: Bits) -> sparse.csr_array:
        raise NotImplementedError

    def _decode_with_priors(
        self, shots: Bits, priors: Priors, probabilities: bool, gap_limit: float
    ) -> Decoded:
        """For folded priors, of errors that its tables hold."""
        raise NotImplementedError

    def _decode_given(
        self, shots: Bits, priors: Any, probabilities: bool = False, gap_limit: float = 0
    ) -> Decoded:
        if not self._takes_priors:
            raise ValueError(
                f"This {type(self).__name__} takes no priors by shot. "
                "Use 'cascade', 'osd', 'tesseract', 'beam', or 'neural' with no checkpoint."
            )
        decoder, given = self, self._instructions.checked(priors, len(shots))
        if self._instructions.changes_extremes(given):
            decoder, given = self._moderate, self._instructions.for_moderate(given)
        shots, given, flips = decoder._instructions.folded(shots, given)
        decoded = decoder._decode_with_priors(shots, given, probabilities, gap_limit)
        return with_flips(decoded, flips)

    @cached_property
    def _instructions(self) -> Instructions:
        return Instructions.of(self._given_model)

    @cached_property
    def _moderate(self) -> Self:
        return self._like(self._instructions.moderate(self._given_model))

    @property
    def _given_model(self) -> Any:
        args, options = self._arguments
        return args[0] if args else options["dem"]

    def _like(self, dem: Any, **changed: Any) -> Self:
        """A decoder with the same options."""
        options = {name: value for name, value in self._arguments[1].items() if name != "dem"}
        return type(self)(dem, **options | changed)

    def _check_has_gaps(self, what: str) -> None:
        if not self.has_gaps:
            raise ValueError(
                f"This {type(self).__name__} has no {what}. "
                "Use 'cascade', 'osd', 'tesseract', or 'neural' with no checkpoint."
            )

    @cached_property
    def plan(self) -> str:
        r"""The stages in use and the reason for each, as text for a person to read.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> print(smd.make_decoder("matching", dem).plan)
            1. MatchingDecoder on whole shots: it has no other stage.
        """
        return f"1. {type(self).__name__} on whole shots: it has no other stage."

    def decode(self, shot: ArrayLike) -> Bits:
        r"""Predict the observable flips of one shot.

        Args:
            shot: (detectors,) of 0s and 1s, with 1 for each detection event.

        Returns:
            uint8 (observables,), with 1 for each observable that is predicted to flip.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> smd.make_decoder("matching", dem).decode([1, 0])
            array([1], dtype=uint8)
        """
        row = np.asarray(shot)
        if row.shape != (self.num_detectors,):
            raise ValueError(
                f"Expected one shot of shape ({self.num_detectors},), but got {row.shape}. "
                "Use decode_batch for several shots or bit-packed ones."
            )
        return self.decode_batch(row[None])[0]

    def decode_batch(
        self,
        shots: ArrayLike,
        *,
        priors: Any = None,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
    ) -> Bits:
        r"""Predict the observable flips of many shots, as PyMatching's method of this name does.

        Args:
            shots: (shots, detectors) of 0s and 1s, with 1 for each detection event.
            priors: A scipy sparse (shots, errors) array, whose columns are the `error` instructions
                of `dem.flattened()`. A stored entry, even a zero, replaces that error's
                probability in that shot. "cascade", "neural", "osd", "tesseract" and "beam"
                take it.
            bit_packed_shots: Whether each row of `shots` is packed into little-endian uint8, as
                stim does with `bit_packed=True`.
            bit_packed_predictions: Whether to pack each row of the result likewise.

        Returns:
            uint8 (shots, observables), with 1 for each observable that is predicted to flip.

        Raises:
            ValueError: If a shape or a prior is wrong, or no set of errors explains a shot.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> smd.make_decoder("matching", dem).decode_batch([[1, 0], [1, 1]]).tolist()
            [[1], [0]]
            >>> from scipy import sparse
            >>> erased = sparse.csr_array([[0, 0.5, 0.5]])
            >>> smd.make_decoder("cascade", dem).decode_batch([[1, 0]], priors=erased).tolist()
            [[0]]
        """
        packed = as_packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        if priors is None:
            predictions = self._predict_packed(packed)
        else:
            predictions = self._decode_given(packed, priors).predictions
        return pack(predictions) if bit_packed_predictions else predictions

    def decode_detailed(
        self,
        shots: ArrayLike,
        *,
        priors: Any = None,
        bit_packed_shots: bool = False,
        gap_limit: float | None = None,
    ) -> Decoded:
        r"""Decode many shots, and say how sure each answer is.

        Args:
            shots: As in `decode_batch`.
            priors: As in `decode_batch`.
            bit_packed_shots: As in `decode_batch`.
            gap_limit: Also give the complementary gaps up to this many nats, and each shot's
                probability of a logical error, in place of a probability for each observable.
                A limit of 0 gives neither, and is quickest.

        Returns:
            The predictions, the shots on which a search gave up, and any probabilities and gaps.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> decoded = smd.make_decoder("tesseract", dem).decode_detailed([[1, 0]], gap_limit=20)
            >>> decoded.predictions.tolist(), decoded.gaps.round(1).tolist()
            ([[1]], [2.2])
        """
        packed = as_packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        if gap_limit is None and priors is not None:
            return self._decode_given(packed, priors, self._has_cheap_probabilities)
        if gap_limit is None:
            return self._decode_packed(packed)
        self._check_has_gaps("complementary gaps")
        check_number("gap_limit", gap_limit, 0, 1000)
        if priors is not None:
            return self._decode_given(packed, priors, gap_limit=float(gap_limit))
        return self._decode_with_gaps(packed, float(gap_limit))

    def complementary_gaps(
        self,
        shots: ArrayLike,
        *,
        limit: float = 60,
        priors: Any = None,
        bit_packed_shots: bool = False,
    ) -> NDArray[np.float64]:
        r"""Say how much less likely than the answer the best other logical class is.

        The gap is the log of the ratio of their probabilities, so a small gap marks a shot to
        discard. It needs a decoder that `has_gaps`.

        Args:
            shots: As in `decode_batch`.
            limit: Larger gaps are given as this. A lower limit takes less time.
            priors: As in `decode_batch`.
            bit_packed_shots: As in `decode_batch`.

        Returns:
            float (shots,), in nats. Multiply by 10 / ln(10) for decibels.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> smd.make_decoder("tesseract", dem).complementary_gaps([[0, 0], [1, 0]]).round(1)
            array([6.6, 2.2])
        """
        check_number("limit", limit, 0.001, 1000)
        gaps = self.decode_detailed(
            shots, priors=priors, bit_packed_shots=bit_packed_shots, gap_limit=limit
        ).gaps
        assert gaps is not None
        return gaps

    def decode_to_errors(
        self, shots: ArrayLike, *, bit_packed_shots: bool = False
    ) -> sparse.csr_array:
        r"""Find errors that fire each shot's detectors, and flip the predicted observables.

        It needs a decoder that `has_gaps`.

        Args:
            shots: As in `decode_batch`.
            bit_packed_shots: As in `decode_batch`.

        Returns:
            A sparse uint8 (shots, errors) array. Its columns are the `error` instructions of
            `dem.flattened()`, in order.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> smd.make_decoder("cascade", dem).decode_to_errors([[1, 1]]).toarray()
            array([[0, 1, 0]], dtype=uint8)
        """
        self._check_has_gaps("corrections")
        packed = as_packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        return self._decode_to_errors(packed)

    def predict_proba(
        self, shots: ArrayLike, *, priors: Any = None, bit_packed_shots: bool = False
    ) -> NDArray[np.float64]:
        r"""Give the probability that each observable flipped.

        It needs a decoder that `has_probabilities`: "neural", "cascade", "osd" or "tesseract".

        Args:
            shots: As in `decode_batch`.
            priors: As in `decode_batch`.
            bit_packed_shots: As in `decode_batch`.

        Returns:
            float (shots, observables), from 0 to 1.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> smd.make_decoder("tesseract", dem).predict_proba([[1, 0]]).round(2)
            array([[0.9]])
        """
        if not self.has_probabilities:
            raise ValueError(
                f"{type(self).__name__} has no probabilities. "
                "Use 'neural', 'cascade', 'osd' or 'tesseract'."
            )
        packed = as_packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        if priors is None:
            decoded = self._decode_with_probabilities(packed)
        else:
            decoded = self._decode_given(packed, priors, probabilities=True)
        assert decoded.probabilities is not None
        return decoded.probabilities


def _rebuild(kind: type[Decoder], args: tuple[Any, ...], options: dict[str, Any]) -> Decoder:
    return kind(*args, **options)
