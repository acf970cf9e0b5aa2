"""Mamba's causal convolution and its silu in Triton, in one pass over packed shots.

A program takes some channels of one shot, a few rows at a time. Each tap reads the rows again, but
from the cache. Inputs have any float type, and arithmetic is float32.
"""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.autograd import Function

from smd.networks.kernels.triton_parts import launch, read, silu_slope, with_dense_rows

_BLOCK_ROWS, _BLOCK_CHANNELS = 8, 64


@triton.jit
def _shot_rows(
    columns: tl.tensor,
    STRIDE: tl.constexpr,
    row: tl.tensor,
    length: tl.tensor,
    channel_ok: tl.tensor,
) -> tl.tensor:
    """Zeros before the shot's start and after its end."""
    return read(columns, row.to(tl.int64) * STRIDE, (row >= 0) & (row < length) & channel_ok)


@triton.jit
def _convolved(
    xs: tl.tensor,
    taps: tl.tensor,
    bias: tl.tensor,
    row: tl.tensor,
    length: tl.tensor,
    channel_ok: tl.tensor,
    AHEAD: tl.constexpr,
    STRIDE: tl.constexpr,
    TAPS: tl.constexpr,
) -> tl.tensor:
    total = bias
    for tap in tl.static_range(TAPS):
        x = _shot_rows(xs, STRIDE, row + (AHEAD + tap + 1 - TAPS), length, channel_ok)
        total = total + read(taps, tap, channel_ok) * x
    return total


@triton.jit
def convolution_forward(
    xs: tl.tensor,
    taps: tl.tensor,
    biases: tl.tensor,
    offsets: tl.tensor,
    outs: tl.tensor,
    CHANNELS: tl.constexpr,
    STRIDE: tl.constexpr,
    TAPS: tl.constexpr,
    BLOCK_ROWS: tl.constexpr,
    BLOCK_CHANNELS: tl.constexpr,
) -> None:
    shot = tl.program_id(0)
    channel = tl.program_id(1) * BLOCK_CHANNELS + tl.arange(0, BLOCK_CHANNELS)[None, :]
    channel_ok, first = channel < CHANNELS, tl.load(offsets + shot).to(tl.int64)
    length = (tl.load(offsets + shot + 1) - first).to(tl.int32)
    own_xs, own_outs = xs + first * STRIDE + channel, outs + first * CHANNELS + channel
    own_taps, bias = taps + channel * TAPS, read(biases, channel, channel_ok)
    for start in range(0, length, BLOCK_ROWS):
        row = start + tl.arange(0, BLOCK_ROWS)[:, None]
        total = _convolved(own_xs, own_taps, bias, row, length, channel_ok, 0, STRIDE, TAPS)
        inside = (row < length) & channel_ok
        tl.store(own_outs + row.to(tl.int64) * CHANNELS, total * tl.sigmoid(total), mask=inside)


@triton.jit
def convolution_backward(
    xs: tl.tensor,
    taps: tl.tensor,
    biases: tl.tensor,
    offsets: tl.tensor,
    d_outs: tl.tensor,
    d_xs: tl.tensor,
    d_weights: tl.tensor,  # (shots, taps + 1, channels), with the bias last
    CHANNELS: tl.constexpr,
    STRIDE: tl.constexpr,
    TAPS: tl.constexpr,
    BLOCK_ROWS: tl.constexpr,
    BLOCK_CHANNELS: tl.constexpr,
) -> None:
    shot = tl.program_id(0).to(tl.int64)
    channel = tl.program_id(1) * BLOCK_CHANNELS + tl.arange(0, BLOCK_CHANNELS)[None, :]
    channel_ok, first = channel < CHANNELS, tl.load(offsets + shot).to(tl.int64)
    length = (tl.load(offsets + shot + 1) - first).to(tl.int32)
    own_xs, own = xs + first * STRIDE + channel, first * CHANNELS + channel
    own_taps, bias = taps + channel * TAPS, read(biases, channel, channel_ok)
    # The rows are summed after the loop, since that takes all the program's threads.
    d_bias = tl.zeros((BLOCK_ROWS, BLOCK_CHANNELS), tl.float32)
    d_taps = ()
    for _ in tl.static_range(TAPS):
        d_taps += (d_bias,)  # type: ignore[assignment]
    for start in range(0, length, BLOCK_ROWS):
        row = start + tl.arange(0, BLOCK_ROWS)[:, None]
        x = _shot_rows(own_xs, STRIDE, row, length, channel_ok)
        d_x, sums = tl.zeros((BLOCK_ROWS, BLOCK_CHANNELS), tl.float32), ()
        # A row reaches the outputs ahead of it, whose sums are computed again.
        for ahead in tl.static_range(TAPS):
            total = _convolved(own_xs, own_taps, bias, row, length, channel_ok, ahead, STRIDE, TAPS)
            d_out = _shot_rows(d_outs + own, CHANNELS, row + ahead, length, channel_ok)
            d_total = d_out * silu_slope(total, tl.sigmoid(total))
            d_x += d_total * read(own_taps, TAPS - 1 - ahead, channel_ok)
            sums += (d_taps[ahead] + d_total * x,)  # type: ignore[assignment, misc]
            if ahead == 0:
                d_bias += d_total
        d_taps = sums
        tl.store(d_xs + own + row.to(tl.int64) * CHANNELS, d_x, mask=(row < length) & channel_ok)
    own_shares = d_weights + shot * (TAPS + 1) * CHANNELS + channel
    for ahead in tl.static_range(TAPS):
        d_tap = tl.sum(d_taps[ahead], 0, keep_dims=True)
        tl.store(own_shares + (TAPS - 1 - ahead) * CHANNELS, d_tap, mask=channel_ok)
    tl.store(own_shares + TAPS * CHANNELS, tl.sum(d_bias, 0, keep_dims=True), mask=channel_ok)


def _plan(x: Tensor, taps: Tensor, offsets: Tensor) -> tuple[tuple[int, int], tuple[int, ...]]:
    """The grid, and the sizes that the kernels are compiled for."""
    channels, count = taps.shape
    grid = len(offsets) - 1, triton.cdiv(channels, _BLOCK_CHANNELS)
    return grid, (channels, x.stride(0), count, _BLOCK_ROWS, _BLOCK_CHANNELS)


class Convolution(Function):
    """Takes (x, weight, bias, offsets), with at least one row."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, offsets: Tensor) -> Tensor:
        x = with_dense_rows(x)
        inputs = x, weight.contiguous(), bias.contiguous(), offsets
        (grid, sizes), out = _plan(x, weight, offsets), x.new_empty(x.shape)
        launch(convolution_forward, grid, *inputs, out, *sizes)
        ctx.save_for_backward(*inputs)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        x, weight, _, offsets = inputs = ctx.saved_tensors
        (grid, sizes), (channels, taps) = _plan(x, weight, offsets), weight.shape
        # Each program writes its own share of a sum, so that results repeat exactly.
        d_x, shares = (
            x.new_empty(x.shape),
            x.new_empty(grid[0], taps + 1, channels, dtype=torch.float32),
        )
        launch(convolution_backward, grid, *inputs, d_out.contiguous(), d_x, shares, *sizes)
        d_weights = shares.sum(0)
        return d_x, d_weights[:-1].t(), d_weights[-1], None
