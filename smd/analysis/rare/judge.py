"""A decoder's verdict on sets of faults."""

import math
import time
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from smd.analysis.rare.faults import Faults
from smd.analysis.rare.rows import Rows
from smd.data.bits import Bits, unpack
from smd.decoders.base import Decoder, failed_shots

_SECONDS_A_CALL = 0.5


class BatchDecoder(Protocol):
    def decode_batch(self, shots: Any, /) -> Any: ...


class OutOfTime(Exception):
    """A judge has used up its time."""


def verdicts(
    decoder: BatchDecoder, events: Bits, flips: Bits, num_detectors: int
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which bit-packed shots the decoder fails on, and on which of those it gave up."""
    if isinstance(decoder, Decoder):
        limit = 0 if decoder.has_gaps else None
        decoded = decoder.decode_detailed(events, bit_packed_shots=True, gap_limit=limit)
        return failed_shots(decoded, flips), decoded.gave_up
    predictions = np.reshape(decoder.decode_batch(unpack(events, num_detectors)), flips.shape)
    return (predictions != flips).any(axis=1), np.zeros(len(flips), np.bool_)


class Judge:
    """Tells which sets of faults a decoder fails on, for up to `seconds`. Giving up is failing."""

    def __init__(self, faults: Faults, decoder: BatchDecoder, *, seconds: float = math.inf) -> None:
        self.faults, self.decoder = faults, decoder
        self._deadline = time.monotonic() + seconds
        self.decodes = self.gave_up = 0

    def fails(self, sets: Rows) -> NDArray[np.bool_]:
        failed = np.zeros(len(sets), np.bool_)
        # Calls start small, since a search can take seconds over one hard shot.
        start, step = 0, 32
        while start < len(sets):
            if (began := time.monotonic()) >= self._deadline:
                raise OutOfTime
            chunk = slice(start, start + step)
            events, flips = self.faults.shots(sets[chunk])
            failed[chunk], gave_up = verdicts(
                self.decoder, events, flips, self.faults.model.num_detectors
            )
            self.decodes += len(events)
            self.gave_up += int(gave_up.sum())
            fitting = step * _SECONDS_A_CALL / max(time.monotonic() - began, 1e-6)
            start, step = chunk.stop, max(1, int(min(fitting, self.faults.batch_size())))
        return failed
