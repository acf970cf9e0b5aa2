"""The loader that keeps a device fed with a stream's batches."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import replace

import torch
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from smd.training.data.batches import Part, Shots
from smd.training.data.memory import device_bytes
from smd.training.data.parcels import Parcel, split
from smd.training.data.streams import Stream

_MOST_SHARED_BYTES = 1 << 31
_MOST_SHARED_BATCHES = 512  # Each holds a file open, and a process may have only 1,024.
_PINNED_SHARE = 1 / 16  # of the host's memory


class _Parcels(IterableDataset[Parcel]):
    def __init__(self, stream: Stream, part_defects: int | None, pad: bool) -> None:
        self.stream, self.part_defects, self.pad = stream, part_defects, pad

    def __iter__(self) -> Iterator[Parcel]:
        return self._parcels() if get_worker_info() is None else _timed(self._parcels())

    def _parcels(self) -> Iterator[Parcel]:
        stream = self.stream
        # Of a block's batches, for their repeats. Holding the shots keeps their id their own.
        made: dict[int, tuple[Shots, list[Part]]] = {}
        room = stream.block_size // stream.repeats if stream.repeats > 1 else 1
        for source, shots in stream.steps():
            if id(shots) not in made:
                if len(made) == room:
                    del made[next(iter(made))]
                parts = split(shots, self.part_defects)
                made[id(shots)] = shots, [stream.batch(source, part) for part in parts]
            yield Parcel.of(made[id(shots)][1], self.pad)


def _timed(parcels: Iterator[Parcel]) -> Iterator[Parcel]:
    """The system tells a process of its children's time only once they have ended."""
    counted = 0.0
    for parcel in parcels:
        before, counted = counted, time.process_time()
        yield replace(parcel, worker_seconds=counted - before)


def loader(
    stream: Stream, *, part_defects: int | None, batch_bytes: int, pinned: bool, pad: bool = False
) -> DataLoader[Parcel]:
    """`batch_bytes` is the size of the largest batch, which bounds how many may wait."""
    workers, ahead = stream.data.workers, None
    if workers:
        # A worker delivers nothing while it samples its next block, so a block must be waiting.
        waiting = min(_MOST_SHARED_BATCHES, _MOST_SHARED_BYTES // max(1, batch_bytes))
        if pinned:  # A batch then leaves shared memory as soon as it is made.
            room = _PINNED_SHARE * device_bytes(torch.device("cpu")) / stream.ranks
            waiting = max(waiting, int(room / max(1, batch_bytes)))
        ahead = max(2, min(stream.block_size, waiting // workers))
    return DataLoader(
        _Parcels(stream, part_defects, pad),
        batch_size=None,
        num_workers=workers,
        prefetch_factor=ahead,
        pin_memory=pinned,
        worker_init_fn=_outlive_sigterm,
    )


def _outlive_sigterm(worker: int) -> None:
    """Slurm signals every process of a job, and a dead worker would end the run before it saves."""
    if not hasattr(signal, "sigwaitinfo"):
        return
    parent = os.getppid()

    def obey_only_the_parent() -> None:
        while signal.sigwaitinfo([signal.SIGTERM]).si_pid != parent:
            pass
        os._exit(0)

    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    threading.Thread(target=obey_only_the_parent, daemon=True).start()
