"""A step's batch on its way to the device: cut into parts that fit, and packed in one buffer."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from smd.training.data.batches import Part, Shots
from smd.training.data.padding import padded

_ALIGNMENT = 64  # Triton compiles a kernel anew for an array that is not aligned.


def split(shots: Shots, most_defects: int | None) -> list[Shots]:
    """Runs of whole shots, each within `most_defects` unless it is a single shot."""
    if most_defects is None:
        return [shots]
    ends = np.bitwise_count(shots.events).sum(axis=1, dtype=np.int64).cumsum()
    cuts = [0]
    while (start := cuts[-1]) < len(shots):
        limit = most_defects + (ends[start - 1] if start else 0)
        cuts.append(max(start + 1, int(np.searchsorted(ends, limit, side="right"))))
    return [shots[start:stop] for start, stop in itertools.pairwise(cuts)]


@dataclass(frozen=True)
class _Slot:
    """Where an array lies in the buffer."""

    start: int
    dtype: torch.dtype
    shape: tuple[int, ...]

    @property
    def stop(self) -> int:
        return self.start + math.prod(self.shape) * self.dtype.itemsize

    def view(self, buffer: Tensor) -> Tensor:
        return buffer[self.start : self.stop].view(self.dtype).view(self.shape)


@dataclass(frozen=True)
class Parcel:
    """Each tensor costs a shared-memory file, a pinning and a transfer, so a step has just one."""

    buffer: Tensor
    outlines: tuple[Part, ...]  # the parts, with a slot in place of each array
    num_shots: int  # with no padding, as is the next
    num_defects: int  # at least 1, since losses are divided by it
    worker_seconds: float = 0.0  # of CPU time, if another process made it

    @classmethod
    def of(cls, parts: list[Any], pad: bool = False) -> "Parcel":
        placed: list[tuple[_Slot, Tensor]] = []

        def place(array: Tensor) -> Any:
            start = -(-placed[-1][0].stop // _ALIGNMENT) * _ALIGNMENT if placed else 0
            placed.append((_Slot(start, array.dtype, tuple(array.shape)), array))
            return placed[-1][0]

        outlines = tuple((padded(part) if pad else part).map(place) for part in parts)
        buffer = torch.empty(placed[-1][0].stop, dtype=torch.uint8)
        for slot, array in placed:
            slot.view(buffer).copy_(array)
        shots = sum(part.num_shots for part in parts)
        return cls(buffer, outlines, shots, max(1, sum(part.size for part in parts)))

    @property
    def shapes(self) -> tuple[Any, ...]:
        """Equal for parcels whose arrays lie alike."""
        slots: list[Any] = []
        for outline in self.outlines:
            outline.map(lambda slot: slots.append(slot) or slot)  # type: ignore[func-returns-value]
        return tuple(slots)

    @property
    def detectors(self) -> int:
        return self.outlines[0].detectors

    def parts(self) -> list[Any]:
        """Views of the buffer."""

        def view(slot: Any) -> Tensor:
            return slot.view(self.buffer)

        return [outline.map(view) for outline in self.outlines]

    def pin_memory(self) -> "Parcel":
        return replace(self, buffer=self.buffer.pin_memory())

    def to(self, device: torch.device) -> "Parcel":
        return replace(self, buffer=self.buffer.to(device, non_blocking=True))
