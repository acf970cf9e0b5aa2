"""Soft readout as priors by shot."""

from typing import Any

import numpy as np
import stim
from scipy import sparse

from smd.decoders.base import Decoded
from smd.decoders.registry import make_decoder
from smd.decoders.soft.base import SoftDecoder
from smd.decoders.soft.readout import Readings

# The decoder's tables are made for the circuit's own flip probabilities, within these.
_USUAL_FLIPS = (0.005, 0.1)


class SoftByPriors(SoftDecoder):
    """Each misreading is an error of the model, and each shot gives its probability."""

    def __init__(self, circuit: stim.Circuit, decoder: str, **options: Any) -> None:
        super().__init__(circuit, decoder=decoder, **options)
        readout = self._readout
        self._seen = np.flatnonzero(np.diff(readout.detectors.indptr))
        dem = readout.dem_with(np.clip(readout.flip_chances, *_USUAL_FLIPS))
        self._decoder, self._num_errors = make_decoder(decoder, dem, **options), dem.num_errors
        self.checkpoints = self._decoder.checkpoints
        # Refuses a checkpoint that takes no priors.
        none = np.zeros((0, dem.num_detectors), np.uint8)
        self._decoder.decode_batch(none, priors=sparse.csr_array((0, dem.num_errors)))

    def _decode_readings(self, readings: Readings, is_detailed: bool) -> Decoded:
        count, width = len(readings.events), len(self._seen)
        columns = np.tile(np.arange(width, dtype=np.int32), count)
        starts = width * np.arange(count + 1, dtype=np.int32)
        entries = readings.misreadings[:, self._seen].ravel(), columns, starts
        priors = sparse.csr_array(entries, shape=(count, self._num_errors))
        limit = 0 if self._decoder.has_gaps and not is_detailed else None
        return self._decoder.decode_detailed(
            readings.events, priors=priors, bit_packed_shots=True, gap_limit=limit
        )
