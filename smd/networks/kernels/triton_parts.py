"""What the Triton kernels share."""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor


@triton.jit
def read(array: tl.tensor, places: tl.tensor, mask: tl.tensor) -> tl.tensor:
    return tl.load(array + places, mask=mask, other=0.0).to(tl.float32)


@triton.jit
def silu_slope(x: tl.tensor, sigmoid: tl.tensor) -> tl.tensor:
    return sigmoid * (1 + x * (1 - sigmoid))


def with_dense_rows(rows: Tensor) -> Tensor:
    """Some columns of a wider matrix serve as they are, with their row stride."""
    return rows if rows.stride(1) == 1 else rows.contiguous()


def launch(kernel: Any, grid: tuple[int, ...], *arguments: Any, **options: Any) -> None:
    """On the device of the first argument."""
    with torch.cuda.device_of(arguments[0]):
        kernel[grid](*arguments, **options, enable_fp_fusion=True)
