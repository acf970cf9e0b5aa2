"""The norm and the gate in Triton, each in one pass over memory.

Inputs have any float type, and arithmetic is float32. A backward pass keeps only the input.
"""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.autograd import Function

from smd.networks.kernels.triton_parts import launch, read, silu_slope
from smd.networks.kernels.twin import NORM_EPSILON

_VALUES_IN_A_PROGRAM = 1024
_EPSILON = tl.constexpr(NORM_EPSILON)


@triton.jit
def _whole_rows(count: tl.tensor, WIDTH: tl.constexpr, ROWS: tl.constexpr, BLOCK: tl.constexpr):  # type: ignore[no-untyped-def]
    row = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)[:, None]
    column = tl.arange(0, BLOCK)[None, :]
    return row * WIDTH + column, (row < count) & (column < WIDTH)


@triton.jit
def _inverse_rms(x: tl.tensor, WIDTH: tl.constexpr) -> tl.tensor:
    return tl.rsqrt(tl.sum(x * x, axis=1) / WIDTH + _EPSILON)[:, None]


# Or each would be compiled again for a count that 16 divides.
@triton.jit(do_not_specialize=["count"])
def norm_forward(
    xs: tl.tensor,
    outs: tl.tensor,
    count: tl.tensor,
    WIDTH: tl.constexpr,
    ROWS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    places, inside = _whole_rows(count, WIDTH, ROWS, BLOCK)
    x = read(xs, places, inside)
    tl.store(outs + places, x * _inverse_rms(x, WIDTH), mask=inside)


@triton.jit(do_not_specialize=["count"])
def norm_backward(
    xs: tl.tensor,
    d_outs: tl.tensor,
    d_xs: tl.tensor,
    count: tl.tensor,
    WIDTH: tl.constexpr,
    ROWS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    places, inside = _whole_rows(count, WIDTH, ROWS, BLOCK)
    x, d_out = read(xs, places, inside), read(d_outs, places, inside)
    scale = _inverse_rms(x, WIDTH)
    normal = x * scale
    along = tl.sum(d_out * normal, axis=1)[:, None] / WIDTH
    tl.store(d_xs + places, scale * (d_out - along * normal), mask=inside)


def _launch_norm(kernel: Any, *arrays: Tensor) -> None:
    count, width = arrays[0].shape
    block = triton.next_power_of_2(width)
    rows = max(1, _VALUES_IN_A_PROGRAM // block)
    launch(kernel, (triton.cdiv(count, rows),), *arrays, count, width, rows, block)


class Norm(Function):
    """The RMS norm of (rows, width), with no gain, written in the type that is asked for."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, dtype: torch.dtype) -> Tensor:
        x = x.contiguous()
        out = torch.empty_like(x, dtype=dtype)
        _launch_norm(norm_forward, x, out)
        ctx.save_for_backward(x)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        (x,) = ctx.saved_tensors
        d_x = torch.empty_like(x)
        _launch_norm(norm_backward, x, d_out.contiguous(), d_x)
        return d_x, None


@triton.jit
def _gate_places(count: tl.tensor, WIDTH: tl.constexpr, BLOCK: tl.constexpr):  # type: ignore[no-untyped-def]
    """Of some outputs, and of their gates. Each value lies WIDTH after its gate."""
    out = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    return out, out // WIDTH * (2 * WIDTH) + out % WIDTH, out < count.to(tl.int64) * WIDTH


@triton.jit(do_not_specialize=["count"])
def gate_forward(
    xs: tl.tensor, outs: tl.tensor, count: tl.tensor, WIDTH: tl.constexpr, BLOCK: tl.constexpr
) -> None:
    out, place, inside = _gate_places(count, WIDTH, BLOCK)
    gate, value = read(xs, place, inside), read(xs, place + WIDTH, inside)
    tl.store(outs + out, gate * tl.sigmoid(gate) * value, mask=inside)


@triton.jit(do_not_specialize=["count"])
def gate_backward(
    xs: tl.tensor,
    d_outs: tl.tensor,
    d_xs: tl.tensor,
    count: tl.tensor,
    WIDTH: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    out, place, inside = _gate_places(count, WIDTH, BLOCK)
    gate, value = read(xs, place, inside), read(xs, place + WIDTH, inside)
    d_out, sigmoid = read(d_outs, out, inside), tl.sigmoid(gate)
    tl.store(d_xs + place, d_out * value * silu_slope(gate, sigmoid), mask=inside)
    tl.store(d_xs + place + WIDTH, d_out * gate * sigmoid, mask=inside)


def _launch_gate(kernel: Any, *arrays: Tensor) -> None:
    count, width = len(arrays[0]), arrays[0].shape[1] // 2
    programs = triton.cdiv(count * width, _VALUES_IN_A_PROGRAM)
    launch(kernel, (programs,), *arrays, count, width, _VALUES_IN_A_PROGRAM)


class Gate(Function):
    """silu of the first half of each row, times the second half."""

    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        x = x.contiguous()
        out = x.new_empty(len(x), x.shape[1] // 2)
        _launch_gate(gate_forward, x, out)
        ctx.save_for_backward(x)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> Tensor:  # type: ignore[override]
        (x,) = ctx.saved_tensors
        d_x = torch.empty_like(x)
        _launch_gate(gate_backward, x, d_out.contiguous(), d_x)
        return d_x
