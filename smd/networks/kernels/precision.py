"""Stretches of a computation that need all the digits of float32."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor


def product_dtype(tensor: Tensor) -> torch.dtype:
    """The type in which a matrix product would read `tensor`."""
    kind = _autocast_kind(tensor)
    return torch.get_autocast_dtype(kind) if torch.is_autocast_enabled(kind) else tensor.dtype


def without_autocast(tensor: Tensor) -> AbstractContextManager[object]:
    # An export would keep even an idle context in its graph.
    kind = _autocast_kind(tensor)
    return torch.autocast(kind, enabled=False) if torch.is_autocast_enabled(kind) else nullcontext()


@contextmanager
def without_tf32() -> Iterator[None]:
    """TF32 rounds to three digits, so two right answers would differ in the fourth."""
    libraries: list[Any] = [torch.backends.cuda.matmul, torch.backends.cudnn]
    allowing = [one for one in libraries if one.allow_tf32]
    for one in allowing:
        one.allow_tf32 = False
    try:
        yield
    finally:
        for one in allowing:
            one.allow_tf32 = True


def _autocast_kind(tensor: Tensor) -> str:
    """Meta tensors, which autocast does not know, follow the CPU's setting."""
    return "cuda" if tensor.is_cuda else "cpu"
