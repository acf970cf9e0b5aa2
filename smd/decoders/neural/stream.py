"""Decoding one shot while its rounds arrive."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from smd.data.bits import Bits, as_bytes
from smd.engine.compiled import Engine

_ALL_KNOWN = 2**63 - 1


@dataclass(frozen=True, eq=False)
class Timetable:
    """Which detectors come in each round."""

    order: NDArray[np.int32]  # the detectors, by round
    starts: list[int]
    known: list[list[int]]  # by engine and round: no later round has a position below this

    @classmethod
    def of(cls, rounds: NDArray[np.int64], engines: list[Engine]) -> "Timetable":
        order = np.argsort(rounds, kind="stable").astype(np.int32)
        order.flags.writeable = False
        starts, known = [0, *np.bincount(rounds).cumsum().tolist()], []
        for engine in engines:
            positions = engine.reader.tables.reading.position_of[order].astype(np.int64)
            positions[positions < 0] = _ALL_KNOWN
            least = np.minimum.accumulate(np.minimum.reduceat(positions, starts[:-1])[::-1])
            known.append([*least[-2::-1].tolist(), _ALL_KNOWN])
        return cls(order, starts, known)


class RoundStream:
    """Takes a shot a round at a time, in constant memory. Made by `decoder.stream()`.

    A round is the detectors that share a time coordinate; the final readout is the last one.
    After it, the prediction is that of whole-shot decoding.
    """

    def __init__(self, engines: list[Engine], timetable: Timetable, num_members: int) -> None:
        self._streams = [(engine.stream(), engine.reader.tables.reading) for engine in engines]
        self._timetable, self._num_members = timetable, num_members
        self._num_observables = engines[0].reader.tables.num_observables
        self._round = 0

    @property
    def rounds_left(self) -> int:
        return len(self._timetable.starts) - 1 - self._round

    @property
    def next_detectors(self) -> NDArray[np.int32]:
        """The detectors of the round that `push` takes next, in rising order."""
        if not self.rounds_left:
            raise ValueError("The shot has no more rounds. Call decoder.stream() for the next.")
        starts = self._timetable.starts
        return self._timetable.order[starts[self._round] : starts[self._round + 1]]

    def push(self, events: ArrayLike) -> None:
        """Take the next round: 0 or 1 for each of `next_detectors`."""
        detectors, row = self.next_detectors, np.asarray(events)
        if row.shape != detectors.shape:
            raise ValueError(
                f"Round {self._round} has {len(detectors)} detectors, but got shape {row.shape}. "
                "Pass shot[stream.next_detectors]."
            )
        fired = as_bytes(row, largest=1)
        for (stream, reading), known in zip(self._streams, self._timetable.known, strict=True):
            stream.push(detectors[fired != reading.assumed[detectors]], known[self._round])
        self._round += 1

    def predict(self) -> Bits:
        """The uint8 (observables,) flips that the rounds so far point to."""
        return (self._logits() > 0).view(np.uint8)

    def predict_proba(self) -> NDArray[np.float64]:
        """The float (observables,) probability of each flip, given the rounds so far."""
        return expit(self._logits())

    def _logits(self) -> NDArray[np.float64]:
        total = np.zeros(self._num_observables)
        for stream, _ in self._streams:
            stream.add_logits(not self.rounds_left, total)
        return total / self._num_members
