"""The packed selective scan in Triton.

Shots are short and many, so a program walks one shot's rows in order, with the states of a block
of channels in registers. Nothing is padded. Inputs have any float type; arithmetic is float32.
"""

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.autograd import Function

from smd.networks.kernels.triton_parts import launch, read, silu_slope, with_dense_rows

# The backward pass keeps a state every so many rows, and computes those in between again.
_STRETCH = 16


class Tuning(NamedTuple):
    """benchmarks/benchmark_scan.py compares some."""

    states: int = 1024  # in one program
    warps: int = 4
    # Of each thread in the backward pass. A row waits for memory, and fewer let more programs run.
    registers: int | None = 128


TUNING = Tuning()


@triton.jit
def _softplus(x: tl.tensor) -> tl.tensor:
    small = tl.exp(-tl.abs(x))
    # 1 + small would round off the digits of a short time step.
    series = small * (1 - small * (0.5 - small / 3))
    return tl.maximum(x, 0.0) + tl.where(small < 0.01, series, tl.log(1 + small))


@triton.jit
def _advance(
    state: tl.tensor, rate: tl.tensor, x: tl.tensor, delta: tl.tensor, b: tl.tensor
) -> tl.tensor:
    dt = _softplus(delta)
    return tl.exp(dt[:, None] * rate) * state + (dt * x)[:, None] * b[None, :]


@triton.jit
def scan_forward(
    xs: tl.tensor,
    deltas: tl.tensor,
    rates: tl.tensor,
    bs: tl.tensor,
    cs: tl.tensor,
    skips: tl.tensor,
    zs: tl.tensor,
    biases: tl.tensor,
    offsets: tl.tensor,
    outs: tl.tensor,
    CHANNELS: tl.constexpr,
    STATES: tl.constexpr,
    BLOCK_CHANNELS: tl.constexpr,
    BLOCK_STATES: tl.constexpr,
    Z_STRIDE: tl.constexpr,
) -> None:
    shot = tl.program_id(0)
    channel = tl.program_id(1) * BLOCK_CHANNELS + tl.arange(0, BLOCK_CHANNELS)
    mode = tl.arange(0, BLOCK_STATES)
    channel_ok, mode_ok = channel < CHANNELS, mode < STATES
    tile, tile_ok = (
        channel[:, None] * STATES + mode[None, :],
        channel_ok[:, None] & mode_ok[None, :],
    )
    rate, skip = read(rates, tile, tile_ok), read(skips, channel, channel_ok)
    bias = read(biases, channel, channel_ok)
    first, last = tl.load(offsets + shot), tl.load(offsets + shot + 1)

    state = tl.zeros((BLOCK_CHANNELS, BLOCK_STATES), tl.float32)
    for row in range(first, last):
        wide, narrow = row * CHANNELS + channel, row * STATES + mode
        x, z = read(xs, wide, channel_ok), read(zs, row * Z_STRIDE + channel, channel_ok)
        b, c = read(bs, narrow, mode_ok), read(cs, narrow, mode_ok)
        state = _advance(state, rate, x, read(deltas, wide, channel_ok) + bias, b)
        y = tl.sum(state * c[None, :], axis=1) + skip * x
        tl.store(outs + wide, y * z * tl.sigmoid(z), mask=channel_ok)


@triton.jit
def scan_backward(
    xs: tl.tensor,
    deltas: tl.tensor,
    rates: tl.tensor,
    bs: tl.tensor,
    cs: tl.tensor,
    skips: tl.tensor,
    zs: tl.tensor,
    biases: tl.tensor,
    offsets: tl.tensor,
    d_outs: tl.tensor,
    d_xs: tl.tensor,
    d_deltas: tl.tensor,
    d_rates: tl.tensor,  # (shots, channels, states)
    d_bs: tl.tensor,  # (defects, blocks of channels, states)
    d_cs: tl.tensor,  # the same
    d_skips: tl.tensor,  # (shots, channels)
    d_zs: tl.tensor,
    marks: tl.tensor,  # scratch: the state at the start of each stretch
    trail: tl.tensor,  # scratch: the state before each row of the current stretch
    CHANNELS: tl.constexpr,
    STATES: tl.constexpr,
    BLOCK_CHANNELS: tl.constexpr,
    BLOCK_STATES: tl.constexpr,
    Z_STRIDE: tl.constexpr,
    STRETCH: tl.constexpr,
) -> None:
    shot, block = tl.program_id(0).to(tl.int64), tl.program_id(1)
    channel = block * BLOCK_CHANNELS + tl.arange(0, BLOCK_CHANNELS)
    mode = tl.arange(0, BLOCK_STATES)
    channel_ok, mode_ok = channel < CHANNELS, mode < STATES
    tile, tile_ok = (
        channel[:, None] * STATES + mode[None, :],
        channel_ok[:, None] & mode_ok[None, :],
    )
    rate, skip = read(rates, tile, tile_ok), read(skips, channel, channel_ok)
    bias = read(biases, channel, channel_ok)
    first, last = tl.load(offsets + shot), tl.load(offsets + shot + 1)
    size = CHANNELS * STATES
    stretches = (last - first + STRETCH - 1) // STRETCH
    # One spare mark for each shot before this one keeps their marks apart.
    own_marks = marks + (first // STRETCH + shot) * size
    own_trail = trail + shot * STRETCH * size

    state = tl.zeros((BLOCK_CHANNELS, BLOCK_STATES), tl.float32)
    tl.store(own_marks + tile, state, mask=tile_ok)
    for stretch in range(1, stretches):
        for row in range(first + (stretch - 1) * STRETCH, first + stretch * STRETCH):
            wide, narrow = row * CHANNELS + channel, row * STATES + mode
            x, delta = read(xs, wide, channel_ok), read(deltas, wide, channel_ok) + bias
            state = _advance(state, rate, x, delta, read(bs, narrow, mode_ok))
        tl.store(own_marks + stretch * size + tile, state, mask=tile_ok)

    d_state = tl.zeros((BLOCK_CHANNELS, BLOCK_STATES), tl.float32)
    d_rate = tl.zeros((BLOCK_CHANNELS, BLOCK_STATES), tl.float32)
    d_skip = tl.zeros((BLOCK_CHANNELS,), tl.float32)
    for done in range(0, stretches):
        start = first + (stretches - 1 - done) * STRETCH
        end = tl.minimum(start + STRETCH, last)
        # A thread may read scratch that another one wrote.
        tl.debug_barrier()
        state = read(own_marks, (stretches - 1 - done) * size + tile, tile_ok)
        for row in range(start, end):
            tl.store(own_trail + (row - start) * size + tile, state, mask=tile_ok)
            wide, narrow = row * CHANNELS + channel, row * STATES + mode
            x, delta = read(xs, wide, channel_ok), read(deltas, wide, channel_ok) + bias
            state = _advance(state, rate, x, delta, read(bs, narrow, mode_ok))
        tl.debug_barrier()
        for back in range(0, end - start):
            at = end - 1 - back
            wide, narrow = at * CHANNELS + channel, at * STATES + mode
            x, delta = read(xs, wide, channel_ok), read(deltas, wide, channel_ok) + bias
            z, d_out = read(zs, at * Z_STRIDE + channel, channel_ok), read(d_outs, wide, channel_ok)
            b, c = read(bs, narrow, mode_ok), read(cs, narrow, mode_ok)
            before = read(own_trail, (at - start) * size + tile, tile_ok)
            dt, gate = _softplus(delta), tl.sigmoid(z)
            decay = tl.exp(dt[:, None] * rate)
            y = tl.sum(state * c[None, :], axis=1) + skip * x
            d_y = d_out * z * gate
            d_state += d_y[:, None] * c[None, :]
            d_drive = tl.sum(d_state * b[None, :], axis=1)
            d_exponent = d_state * decay * before
            d_dt = tl.sum(d_exponent * rate, axis=1) + d_drive * x
            tl.store(d_xs + wide, d_drive * dt + d_y * skip, mask=channel_ok)
            tl.store(d_deltas + wide, d_dt * tl.sigmoid(delta), mask=channel_ok)
            tl.store(d_zs + wide, d_out * y * silu_slope(z, gate), mask=channel_ok)
            share = (at * tl.num_programs(1) + block) * STATES + mode
            tl.store(d_bs + share, tl.sum(d_state * (dt * x)[:, None], axis=0), mask=mode_ok)
            tl.store(d_cs + share, tl.sum(state * d_y[:, None], axis=0), mask=mode_ok)
            d_rate += d_exponent * dt[:, None]
            d_skip += d_y * x
            d_state, state = d_state * decay, before
    tl.store(d_rates + shot * size + tile, d_rate, mask=tile_ok)
    tl.store(d_skips + shot * CHANNELS + channel, d_skip, mask=channel_ok)


def _plan(a: Tensor, z: Tensor, offsets: Tensor) -> tuple[tuple[int, int], tuple[int, ...]]:
    """The grid, and the sizes that the kernels are compiled for."""
    channels, states = a.shape
    block_states = triton.next_power_of_2(states)
    block_channels = min(triton.next_power_of_2(channels), TUNING.states // block_states)
    grid = len(offsets) - 1, triton.cdiv(channels, block_channels)
    return grid, (channels, states, block_channels, block_states, z.stride(0))


class SelectiveScan(Function):
    """Takes (x, delta, a, b, c, d, z, bias, offsets), with at least one row."""

    @staticmethod
    def forward(ctx: Any, *arguments: Tensor) -> Tensor:
        *dense, z, bias, offsets = arguments
        x, _, a, *_ = dense = [tensor.contiguous() for tensor in dense]
        z = with_dense_rows(z)
        # 64-bit rows, since a large batch has more than 2**31 values.
        inputs = *dense, z, bias.contiguous(), offsets.long()
        (grid, sizes), out = _plan(a, z, offsets), torch.empty_like(x)
        launch(scan_forward, grid, *inputs, out, *sizes, num_warps=TUNING.warps)
        ctx.save_for_backward(*inputs)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        x, delta, a, b, _, _, z, _, offsets = inputs = ctx.saved_tensors
        (shots, blocks), sizes = _plan(a, z, offsets)

        def blank(*shape: int) -> Tensor:
            return x.new_empty(shape, dtype=torch.float32)

        # Each program writes its own share of a sum, so that results repeat exactly.
        d_x, d_delta, d_z = (like.new_empty(like.shape) for like in (x, delta, z))
        d_a, d_d = blank(shots, *a.shape), blank(shots, len(a))
        d_b, d_c = (blank(len(x), blocks, b.shape[1]) for _ in range(2))
        slopes = d_x, d_delta, d_a, d_b, d_c, d_d, d_z
        scratch = blank(len(x) // _STRETCH + shots, *a.shape), blank(shots, _STRETCH, *a.shape)
        launch(
            scan_backward,
            (shots, blocks),
            *inputs,
            d_out.contiguous(),
            *slopes,
            *scratch,
            *sizes,
            _STRETCH,
            num_warps=TUNING.warps,
            maxnreg=TUNING.registers,
        )
        d_bias = d_delta.sum(0, dtype=torch.float32)
        return d_x, d_delta, d_a.sum(0), d_b.sum(1), d_c.sum(1), d_d.sum(0), d_z, d_bias, None
