"""What a training step would ask of a GPU, counted without one."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from smd.nn.kernels.twin import TorchKernels

# They change no value on the device.
_FREE = ("empty", "new_empty", "_unsafe_view", "_local_scalar_dense", "_record_function")


class Costs(TorchDispatchMode):
    """Counts each of torch's operations that is no view as a launch, and the bytes it writes."""

    def __init__(self) -> None:
        super().__init__()
        self.launches = self.bytes = 0

    def __torch_dispatch__(
        self, operation: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        out = operation(*args, **kwargs or {})
        if not operation.is_view and not operation.__name__.startswith(_FREE):
            # An operation on many tensors in place returns nothing.
            written = tree_leaves(args[:1] if out is None else out)
            self.launches += 1
            self.bytes += sum(one.nbytes for one in written if torch.is_tensor(one))
        return out


@contextmanager
def timed_sums(kernels: TorchKernels, device: torch.device) -> Iterator[list[float]]:
    """The seconds of each pruned sum that `kernels` runs meanwhile."""
    seconds: list[float] = []
    run = kernels.pruned_odds

    def timed(*arguments: Any) -> torch.Tensor:
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        began = time.perf_counter()
        odds = run(*arguments)
        seconds.append(time.perf_counter() - began)
        return odds

    vars(kernels)["pruned_odds"] = timed
    try:
        yield seconds
    finally:
        del vars(kernels)["pruned_odds"]
