"""Decoding one shot while its rounds arrive."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from smd.data.bits import Bits, as_bytes
from smd.model.engine import Engine
from smd.model.layout import Survey


class RoundStream:
    """Takes a shot a round at a time, in constant memory. Made by `decoder.stream()`.

    A round is the detectors that share a time coordinate; the final readout is the last one.
    After it, the prediction is that of whole-shot decoding.
    """

    def __init__(self, engines: list[Engine], model: Survey, num_members: int) -> None:
        self._streams = [engine.stream() for engine in engines]
        self._order, self._starts = model.detectors_by_round
        self._num_observables, self._num_members = model.layout.num_observables, num_members
        self._round = 0

    @property
    def rounds_left(self) -> int:
        return len(self._starts) - 1 - self._round

    @property
    def next_detectors(self) -> NDArray[np.int32]:
        """The detectors of the round that `push` takes next, in rising order."""
        if not self.rounds_left:
            raise ValueError("The shot has no more rounds. Call decoder.stream() for the next.")
        return self._order[self._starts[self._round] : self._starts[self._round + 1]]

    def push(self, events: ArrayLike) -> None:
        """Take the next round: 0 or 1 for each of `next_detectors`."""
        detectors, row = self.next_detectors, np.asarray(events)
        if row.shape != detectors.shape:
            raise ValueError(
                f"Round {self._round} has {len(detectors)} detectors, but got shape {row.shape}. "
                "Pass shot[stream.next_detectors]."
            )
        fired = detectors[as_bytes(row, largest=1).view(np.bool_)]
        for stream in self._streams:
            stream.push(fired)
        self._round += 1

    def predict(self) -> Bits:
        """The uint8 (observables,) flips that the rounds so far point to."""
        return (self._logits() > 0).view(np.uint8)

    def predict_proba(self) -> NDArray[np.float64]:
        """The float (observables,) probability of each flip, given the rounds so far."""
        return expit(self._logits())

    def _logits(self) -> NDArray[np.float64]:
        total = np.zeros(self._num_observables)
        for stream in self._streams:
            stream.add_logits(total)
        return total / self._num_members
