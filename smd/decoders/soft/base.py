"""The interface that every soft decoder has."""

import abc
from functools import partial
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike

from smd.data.bits import Bits, pack, unpack
from smd.decoders.base import Decoded
from smd.decoders.soft.readout import Readings, Readout

_READINGS_AT_ONCE = 1 << 20


class SoftDecoder(abc.ABC):
    """Predicts observable flips from soft readings. Build one with `smd.soft_decoder`.

    A subclass takes `(circuit, **options)` and implements `_decode_readings`.

    Args:
        circuit: The noisy circuit.
        **options: The subclass's own, kept for pickling.

    Examples:
        >>> import smd
        >>> soft = smd.soft_decoder("tesseract", smd.memory_circuit(distance=3, rounds=1, p=0.001))
        >>> soft.num_measurements, soft.num_observables
        (17, 1)
    """

    def __init__(self, circuit: stim.Circuit, **options: Any) -> None:
        self._circuit, self._options = circuit.copy(), options
        self._readout = Readout(circuit)
        self.num_measurements: int = circuit.num_measurements
        self.num_observables: int = circuit.num_observables

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled state does not pickle, so a copy is built again from the same arguments.
        return partial(type(self), **self._options), (self._circuit,)

    @abc.abstractmethod
    def _decode_readings(self, readings: Readings, is_detailed: bool) -> Decoded:
        """Decode a batch of bounded size (perhaps of no shots), heeding Ctrl-C."""

    def decode(self, chances: ArrayLike, *, sweep_bits: ArrayLike | None = None) -> Bits:
        """Predict the observable flips of one shot.

        Args:
            chances: (measurements,), the probability that each measurement read 1.
            sweep_bits: (sweep bits,) of 0s and 1s, for a circuit that has any.

        Returns:
            uint8 (observables,), the flips that go with the hard readings, `chances > 0.5`.

        Examples:
            >>> import smd
            >>> circuit = smd.memory_circuit(distance=3, rounds=1, p=0.001)
            >>> soft = smd.soft_decoder("tesseract", circuit)
            >>> soft.decode([0.01] * 17).tolist()
            [0]
        """
        row = np.asarray(chances)
        if row.shape != (self.num_measurements,):
            raise ValueError(
                f"Expected one shot of shape ({self.num_measurements},), but got {row.shape}. "
                "Use decode_batch for several shots."
            )
        swept = None if sweep_bits is None else np.asarray(sweep_bits)[None]
        return self.decode_batch(row[None], sweep_bits=swept)[0]

    def decode_batch(
        self,
        chances: ArrayLike,
        *,
        sweep_bits: ArrayLike | None = None,
        bit_packed_predictions: bool = False,
    ) -> Bits:
        """Predict the observable flips of many shots.

        Args:
            chances: (shots, measurements), the probability that each measurement read 1.
            sweep_bits: (shots, sweep bits) of 0s and 1s, for a circuit that has any.
            bit_packed_predictions: Whether to pack each row of the result, as stim does.

        Returns:
            uint8 (shots, observables), the flips that go with the hard readings, `chances > 0.5`.

        Examples:
            >>> import smd
            >>> circuit = smd.memory_circuit(distance=3, rounds=1, p=0.001)
            >>> soft = smd.soft_decoder("tesseract", circuit)
            >>> soft.decode_batch([[0.01] * 17] * 2).tolist()
            [[0], [0]]
        """
        predictions = self._decode(chances, sweep_bits, is_detailed=False).predictions
        return pack(predictions) if bit_packed_predictions else predictions

    def decode_detailed(
        self, chances: ArrayLike, *, sweep_bits: ArrayLike | None = None
    ) -> Decoded:
        """Decode many shots, and say how sure each answer is.

        Args:
            chances: As in `decode_batch`.
            sweep_bits: As in `decode_batch`.

        Returns:
            The predictions, the shots on which a search gave up, and a network's probabilities.

        Examples:
            >>> import smd
            >>> circuit = smd.memory_circuit(distance=3, rounds=1, p=0.001)
            >>> soft = smd.soft_decoder("tesseract", circuit)
            >>> soft.decode_detailed([[0.01] * 17]).gave_up.tolist()
            [False]
        """
        return self._decode(chances, sweep_bits, is_detailed=True)

    def _decode(
        self, chances: ArrayLike, sweep_bits: ArrayLike | None, is_detailed: bool
    ) -> Decoded:
        rows = self._readout.checked(chances)
        swept = self._readout.converter.packed_sweep_bits(sweep_bits, len(rows), bit_packed=False)
        swept = unpack(swept, self._circuit.num_sweep_bits)
        step = max(1, _READINGS_AT_ONCE // self.num_measurements)
        parts = [
            self._decode_readings(
                self._readout.read(rows[at : at + step], swept[at : at + step]), is_detailed
            )
            for at in range(0, max(1, len(rows)), step)
        ]
        probabilities = [part.probabilities for part in parts if part.probabilities is not None]
        return Decoded(
            np.concatenate([part.predictions for part in parts]),
            np.concatenate([part.gave_up for part in parts]),
            np.concatenate(probabilities) if probabilities else None,
        )
