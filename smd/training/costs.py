"""What a training step would ask of a GPU, counted without one."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import torch
from torch.nn import functional
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from smd.extras import require
from smd.networks.kernels.twin import TorchKernels

# They change no value on the device.
_FREE = ("empty", "new_empty", "_unsafe_view", "_local_scalar_dense", "_record_function")
_PRODUCTS = ("mm", "addmm", "bmm", "baddbmm")


class Costs(TorchDispatchMode):
    """Counts each operation that is no view as a launch, which moves each of its arrays once."""

    def __init__(self) -> None:
        super().__init__()
        self.launches = self.bytes = 0  # Those bytes leave out the matrix products'.

    def __torch_dispatch__(
        self, operation: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        out, name = operation(*args, **kwargs or {}), operation.overloadpacket.__name__
        if not operation.is_view and not name.startswith(_FREE):
            self._add(() if name in _PRODUCTS else (args, out))
        return out

    @contextmanager
    def on_meta_tensors(self, *, bf16: bool) -> Iterator[None]:
        """Counts Triton's kernels in place of running them, and follows autocast."""
        triton = require("triton", extra="cuda")

        def launcher(kernel: object, grid: object) -> Callable[..., None]:
            return lambda *arguments, **options: self._add(arguments)

        with (
            mock.patch.object(triton.KernelInterface, "__getitem__", launcher),
            torch.autocast("cpu", torch.bfloat16, enabled=bf16),
            _CastingProducts(),
            self,
        ):
            yield

    def _add(self, operands: Any) -> None:
        self.launches += 1
        for array in filter(torch.is_tensor, tree_leaves(operands)):
            # An expanded array is read once.
            self.bytes += min(array.nbytes, array.untyped_storage().nbytes())


class _CastingProducts(TorchFunctionMode):
    """Autocast itself passes over meta tensors."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function is functional.linear and torch.is_autocast_enabled("cpu"):
            args = tree_map_only(torch.Tensor, torch.Tensor.bfloat16, args)
        return function(*args, **kwargs or {})


@contextmanager
def timed_sums(kernels: TorchKernels, device: torch.device) -> Iterator[list[float]]:
    """The seconds of each pruned sum that `kernels` runs meanwhile."""
    seconds: list[float] = []
    run = kernels.pruned_odds

    def timed(*arguments: Any) -> torch.Tensor:
        began = now(device)
        odds = run(*arguments)
        seconds.append(time.perf_counter() - began)
        return odds

    with mock.patch.object(kernels, "pruned_odds", timed):
        yield seconds


def now(device: torch.device) -> float:
    """The time at which the device has done all its work so far."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return time.perf_counter()
