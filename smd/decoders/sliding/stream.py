"""One shot through the windows, as its rounds arrive."""

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits, unpack
from smd.decoders.neural.stream import RoundStream
from smd.decoders.sliding.sweep import SlidingWindows, Sweep
from smd.decoders.stages import Ask


class SlidingStream(RoundStream):
    def __init__(self, windows: SlidingWindows) -> None:
        super().__init__(windows.timetable)
        windows.build_ahead()
        self._sweep = Sweep(windows, 1, Ask(probabilities=True))

    def _take(self, rows: Bits) -> None:
        sizes = np.array(self._timetable.sizes[self._round - len(rows) : self._round], np.intp)
        events = unpack(rows, 8 * rows.shape[1])
        self._sweep.take(events[np.arange(events.shape[1]) < sizes[:, None]][None], self._round)
        self._gave_up = bool(self._sweep.gave_up[0])

    def _logits(self) -> NDArray[np.float64]:
        return self._sweep.outcome().logits[0]
