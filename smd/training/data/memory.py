"""How much of a batch fits on the device at once, found and tried before the first step."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from smd.networks.base import Network
from smd.training.data.batches import FlipBatch, Shots
from smd.training.data.parcels import Parcel, split
from smd.training.data.streams import Stream

# Of the device's memory, for the tensors that a forward pass keeps. The rest is for the backward
# pass, the optimizer and fragmentation.
_SHARE = 0.4
_SAMPLE_DEFECTS = 1000
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class Plan:
    part_defects: int | None  # the most in one forward and backward pass; None for all
    # The rest is of the run's largest batch.
    parts: int
    batch_bytes: int
    kept_bytes: int  # for the backward pass of one part
    defects: int


def device_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device)
    # Not what is free just now, or a resumed run might cut its batches elsewhere.
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def kept_bytes(network: Network, batch: FlipBatch, bf16: bool) -> int:
    """Run a forward and a backward pass. Returns the bytes that the first kept for the second."""
    device, sizes = batch.weights.device, {}

    def count(tensor: Tensor) -> Tensor:
        storage = tensor.untyped_storage()
        sizes[storage.data_ptr()] = storage.nbytes()
        return tensor.detach()

    buffers = [buffer.clone() for buffer in network.buffers()]
    network.kernels(device)  # Its probe is not to be counted.
    with (
        torch.autograd.graph.saved_tensors_hooks(count, lambda tensor: tensor),
        torch.autocast(device.type, torch.bfloat16, enabled=bf16),
    ):
        logits = network(batch.defects)
    trained = [parameter for parameter in network.parameters() if parameter.requires_grad]
    if logits.requires_grad:  # A model with a loss of its own may answer with no gradient.
        torch.autograd.grad(logits.sum(), trained, allow_unused=True)
    # A trial must leave no trace, as in the statistics of a batch norm.
    for buffer, before in zip(network.buffers(), buffers, strict=True):
        buffer.copy_(before)
    for parameter in trained:
        sizes.pop(parameter.untyped_storage().data_ptr(), None)
    return sum(sizes.values())


def plan_memory(
    network: Network, stream: Stream, device: torch.device, *, bf16: bool, sharers: int = 1
) -> Plan:
    """`sharers` is the number of processes that train in this device's memory."""
    source, shots = stream.largest_batch()
    if stream.unit != "defects":
        size = len(Parcel.of([stream.batch(source, shots)]).buffer)
        return Plan(None, 1, size, 0, round(stream.size(shots)))
    reader = stream.reader(source)

    def attempt(part: Shots) -> int:
        return kept_bytes(network, part.batch(reader).map(lambda array: array.to(device)), bf16)

    chosen = stream.data.part_defects
    most = chosen or _estimate(attempt, shots, _SHARE * device_bytes(device) / sharers)
    while True:
        parts = split(shots, most)
        largest = max(parts, key=_defects)
        with suppress(torch.OutOfMemoryError):
            kept = attempt(largest)
            size = len(Parcel.of([largest.batch(reader)]).buffer)
            return Plan(most, len(parts), size * len(shots) // len(largest), kept, _defects(shots))
        if chosen or len(largest) == 1:
            fix = "Lower data.part_defects, or set it to null" if chosen else "Use a smaller model"
            raise ValueError(
                f"{len(largest):,} of this run's largest shots ({_defects(largest):,} defects) "
                f"do not fit in the memory of {device}. {fix}."
            )
        most = max(1, _defects(largest) // 2)


def _estimate(attempt: Callable[[Shots], int], shots: Shots, budget: float) -> int:
    sample = split(shots, _SAMPLE_DEFECTS)[0]
    defects = max(1, _defects(sample))
    with suppress(torch.OutOfMemoryError):
        return max(1, int(defects * budget / max(1, attempt(sample))))
    return defects


def _defects(shots: Shots) -> int:
    return round(shots.mean_defects() * len(shots))
