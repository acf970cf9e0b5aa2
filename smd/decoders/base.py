"""The interface that every decoder has."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from smd.data.bits import Bits, as_packed_shots, pack
from smd.data.limits import check_size


@dataclass(frozen=True)
class Decoded:
    """All that a decoder says about a batch.

    Attributes:
        predictions: uint8 (shots, observables), 1 where the observable flipped.
        gave_up: bool (shots,), True where a search hit its limits and guessed.
        probabilities: float (shots, observables) chance of each flip, or None.
    """

    predictions: Bits
    gave_up: NDArray[np.bool_]
    probabilities: NDArray[np.float64] | None = None


def decoded_from(logits: NDArray[np.float64]) -> Decoded:
    return Decoded((logits > 0).view(np.uint8), np.zeros(len(logits), np.bool_), expit(logits))


def doubts_of(decoded: Decoded) -> NDArray[np.float64] | None:
    """Each shot's chance of failing, with the observables as independent. Giving up gives 1."""
    if decoded.probabilities is None:
        return None
    chances = decoded.probabilities.astype(np.float64)
    right = np.where(decoded.predictions == 1, chances, 1 - chances).prod(axis=1)
    return np.where(decoded.gave_up | ~np.isfinite(right), 1.0, 1 - right)


class Decoder(abc.ABC):
    """Predicts observable flips from detection events. Build one with `smd.make_decoder`.

    A subclass takes `(dem, *, options...)` and implements `_decode_packed`.
    """

    has_probabilities: ClassVar[bool] = False
    # The names or paths of the trained weights in use, which the decoder may have picked itself.
    checkpoints: tuple[str, ...] = ()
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

    def decode(self, shot: ArrayLike) -> Bits:
        """The uint8 (observables,) prediction for one shot of shape (detectors,)."""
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
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
    ) -> Bits:
        """The uint8 (shots, observables) predictions for shots of shape (shots, detectors).

        Bit-packed rows are little-endian uint8, as in stim and PyMatching.
        """
        predictions = self.decode_detailed(shots, bit_packed_shots=bit_packed_shots).predictions
        return pack(predictions) if bit_packed_predictions else predictions

    def decode_detailed(self, shots: ArrayLike, *, bit_packed_shots: bool = False) -> Decoded:
        """As `decode_batch`, with the gave-up flags and any probabilities."""
        packed = as_packed_shots(shots, self.num_detectors, bit_packed=bit_packed_shots)
        return self._decode_packed(packed)

    def predict_proba(
        self, shots: ArrayLike, *, bit_packed_shots: bool = False
    ) -> NDArray[np.float64]:
        """The float (shots, observables) probability that each observable flipped."""
        if not self.has_probabilities:
            raise ValueError(
                f"{type(self).__name__} has no probabilities. "
                "Use 'neural', 'cascade' or 'tesseract'."
            )
        decoded = self.decode_detailed(shots, bit_packed_shots=bit_packed_shots)
        assert decoded.probabilities is not None
        return decoded.probabilities


def _rebuild(kind: type[Decoder], args: tuple[Any, ...], options: dict[str, Any]) -> Decoder:
    return kind(*args, **options)
