"""Decoders from outside the package, behind our interface."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import sinter
import stim

from smd.data.bits import Bits, packed_width, unpack
from smd.decoders.base import Decoded, Decoder

_CHUNK_BITS = 1 << 27  # Unpacked, each is a byte.


class BatchDecoder(Decoder):
    """Anything with `decode_batch(shots)`, which gets uint8 (shots, detectors) as in PyMatching."""

    def __init__(self, dem: stim.DetectorErrorModel, inner: Any) -> None:
        super().__init__(dem)
        self.inner = inner

    def _decode_packed(self, shots: Bits) -> Decoded:
        predictions = np.zeros((len(shots), self.num_observables), np.uint8)
        size = max(1, _CHUNK_BITS // max(1, self.num_detectors))
        for start in range(0, len(shots), size):
            out = predictions[start : start + size]
            found = self.inner.decode_batch(unpack(shots[start : start + size], self.num_detectors))
            found = np.asarray(found)
            if found.shape != out.shape or not np.isin(found, (0, 1)).all():
                raise ValueError(
                    f"{type(self.inner).__name__}.decode_batch must return 0 or 1 in the shape "
                    f"(shots, observables), here {out.shape}, but gave {found.dtype} {found.shape}."
                )
            out[:] = found
        return Decoded(predictions, np.zeros(len(shots), np.bool_))


class SinterDecoder(Decoder):
    """A `sinter.Decoder`. A shot that it discards counts as one that it gave up on."""

    def __init__(self, dem: stim.DetectorErrorModel, inner: sinter.Decoder) -> None:
        super().__init__(dem)
        self._dem, self.inner = dem, inner
        try:
            self._compiled: Any = inner.compile_decoder_for_dem(dem=dem)
        except NotImplementedError:
            self._compiled = None

    def _decode_packed(self, shots: Bits) -> Decoded:
        width = packed_width(self.num_observables)
        rows: Any
        if not len(shots):
            rows = np.zeros((0, width), np.uint8)
        elif self._compiled is None:
            rows = self._through_files(shots)
        else:
            # A copy, since other decoders get the same shots.
            rows = self._compiled.decode_shots_bit_packed(
                bit_packed_detection_event_data=shots.copy()
            )
        rows = np.asarray(rows)
        if rows.dtype != np.uint8 or rows.shape not in ((len(shots), width + k) for k in (0, 1)):
            raise ValueError(
                f"{type(self.inner).__name__} must return bit-packed uint8 predictions of shape "
                f"{(len(shots), width)}, but gave {rows.dtype} {rows.shape}."
            )
        return Decoded(unpack(rows[:, :width], self.num_observables), rows[:, width:].any(axis=1))

    def _through_files(self, shots: Bits) -> Bits:
        with tempfile.TemporaryDirectory() as name:
            model, events, out = (Path(name, file) for file in ("m.dem", "in.b8", "out.b8"))
            self._dem.to_file(model)
            shots.tofile(events)
            self.inner.decode_via_files(
                num_shots=len(shots),
                num_dets=self.num_detectors,
                num_obs=self.num_observables,
                dem_path=model,
                dets_b8_in_path=events,
                obs_predictions_b8_out_path=out,
                tmp_dir=Path(name),
            )
            return np.fromfile(out, np.uint8).reshape(len(shots), -1)


def as_decoder(made: Any, dem: stim.DetectorErrorModel, name: str) -> Decoder:
    if isinstance(made, Decoder):
        return made
    if isinstance(made, sinter.Decoder):
        return SinterDecoder(dem, made)
    if callable(getattr(made, "decode_batch", None)):
        return BatchDecoder(dem, made)
    raise ValueError(
        f"The factory of {name!r} must return a smd.Decoder, a sinter.Decoder or anything with "
        f"decode_batch, not {type(made).__name__}."
    )
