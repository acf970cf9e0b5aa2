"""Records a step's forward and backward pass as a CUDA graph, and replays it on later batches.

A step of a small network is hundreds of kernels, and the host takes longer to launch each than the
GPU takes to run it.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from smd.training.data.parcels import Parcel

_MOST_RECORDINGS = 100  # Each holds a batch and a gradient.


@dataclass(frozen=True)
class _Recording:
    graph: torch.cuda.CUDAGraph
    buffer: Tensor
    loss: Tensor
    slopes: tuple[Tensor, ...]


class Replay:
    """`loss_of` takes a parcel and the run's progress, and reads no value on the host."""

    def __init__(self, loss_of: Callable[[Parcel, Any], Tensor], parameters: list[Tensor]) -> None:
        self._loss_of, self._parameters = loss_of, parameters
        self._recordings: dict[Hashable, _Recording] = {}
        self._pool, self._stream = torch.cuda.graph_pool_handle(), torch.cuda.Stream()
        # A graph would keep a Python number as it was when recorded.
        self._numbers: list[Any] = [parameters[0].new_zeros(()) for _ in range(3)]

    def __call__(self, parcel: Parcel, progress: float) -> Tensor:
        """Returns the loss, and sets each parameter's gradient."""
        numbers = parcel.num_shots, parcel.num_defects, progress
        for place, number in zip(self._numbers, numbers, strict=True):
            place.fill_(number)
        if (recording := self._recordings.get(key := parcel.shapes)) is not None:
            recording.buffer.copy_(parcel.buffer)
        elif len(self._recordings) < _MOST_RECORDINGS:
            recording = self._recordings[key] = self._record(parcel)
        if recording is None:
            loss, slopes = self._step(parcel)
        else:
            recording.graph.replay()
            # Recordings share their memory, so another's replay may write over this loss.
            loss, slopes = recording.loss.clone(), recording.slopes
        for parameter, slope in zip(self._parameters, slopes, strict=True):
            parameter.grad = slope
        return loss

    def _step(self, parcel: Parcel) -> tuple[Tensor, tuple[Tensor, ...]]:
        shots, defects, progress = self._numbers
        dtype, enabled = torch.get_autocast_dtype("cuda"), torch.is_autocast_enabled("cuda")
        # A cached cast of the weights would not be in the graph.
        torch.clear_autocast_cache()
        with torch.autocast("cuda", dtype, enabled, cache_enabled=False):
            loss = self._loss_of(replace(parcel, num_shots=shots, num_defects=defects), progress)
        with torch.autocast("cuda", enabled=False):
            slopes = torch.autograd.grad(loss, self._parameters, materialize_grads=True)
        # A fused optimizer wants each gradient laid out as its parameter is.
        return loss.detach(), tuple(slope.contiguous() for slope in slopes)

    def _record(self, parcel: Parcel) -> _Recording:
        parcel, graph = replace(parcel, buffer=parcel.buffer.clone()), torch.cuda.CUDAGraph()
        # Kernels compile and libraries load on first use, which no graph may hold.
        self._stream.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(self._stream):
            self._step(parcel)
        # The loader's thread pins memory meanwhile.
        with torch.cuda.graph(graph, self._pool, self._stream, capture_error_mode="thread_local"):
            loss, slopes = self._step(parcel)
        return _Recording(graph, parcel.buffer, loss, slopes)
