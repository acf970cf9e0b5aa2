"""The packed selective scan in Triton.

Shots are short and many, so a program is one warp that walks one shot. Each thread keeps all the
states of its own channel in registers, so only the slopes of B and C cross threads. A stretch of
rows is unrolled, and waits for memory once. Inputs have any float type; arithmetic is float32.
"""

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.autograd import Function

from smd.networks.kernels.triton_parts import launch, read, silu_slope, with_dense_rows


class Tuning(NamedTuple):
    """benchmarks/benchmark_scan.py compares some."""

    stretch: int = 4  # The forward pass keeps a state every so many rows, for the backward pass.
    registers: int | None = None  # of each thread in the backward pass; fewer let more programs run


TUNING = Tuning()
_WARP = 32
_LOG2_E = tl.constexpr(1.4426950408889634)
# Told that these are aligned, Triton would give each thread some states of four channels.
_TILES = ["rates", "marks", "d_rates"]


@triton.jit
def _softplus(x: tl.tensor) -> tl.tensor:
    small = tl.exp(-tl.abs(x))
    # 1 + small would round off the digits of a short time step.
    series = small * (1 - small * (0.5 - small / 3))
    return tl.maximum(x, 0.0) + tl.where(small < 0.01, series, tl.log(1 + small))


@triton.jit
def _rows(
    columns: tl.tensor,
    STRIDE: tl.constexpr,
    start: tl.tensor,
    lengths: tl.tensor,
    STRETCH: tl.constexpr,
) -> tuple[tl.tensor, ...]:
    """A stretch of a shot's rows, with zeros past its end."""
    first = columns + tl.cast(start, tl.int64) * STRIDE
    rows = ()
    for step in tl.static_range(STRETCH):
        rows += (read(first, step * STRIDE, start + step < lengths),)  # type: ignore[assignment]
    return rows


@triton.jit(do_not_specialize_on_alignment=_TILES[:2])
def scan_forward(
    xs: tl.tensor,
    deltas: tl.tensor,
    rates: tl.tensor,  # (states, channels)
    bs: tl.tensor,
    cs: tl.tensor,
    skips: tl.tensor,
    zs: tl.tensor,
    biases: tl.tensor,
    offsets: tl.tensor,
    marks: tl.tensor,  # the state before each stretch but a shot's first
    outs: tl.tensor,
    CHANNELS: tl.constexpr,
    STATES: tl.constexpr,
    BLOCK_CHANNELS: tl.constexpr,
    BLOCK_STATES: tl.constexpr,
    Z_STRIDE: tl.constexpr,
    STRETCH: tl.constexpr,
    MARKS: tl.constexpr,
) -> None:
    shot, block = tl.program_id(0), tl.program_id(1)
    channel = block * BLOCK_CHANNELS + tl.arange(0, BLOCK_CHANNELS)[None, :]
    mode = tl.arange(0, BLOCK_STATES)[:, None]
    channel_ok, mode_ok = channel < CHANNELS, mode < STATES
    tile, tile_ok = mode * CHANNELS + channel, mode_ok & channel_ok
    rate = read(rates, tile, tile_ok) * _LOG2_E
    skip, bias = read(skips, channel, channel_ok), read(biases, channel, channel_ok)
    first = tl.load(offsets + shot).to(tl.int64)
    length = (tl.load(offsets + shot + 1) - first).to(tl.int32)
    wide, narrow = first * CHANNELS + channel, first * STATES + mode
    wide_rows, narrow_rows = tl.where(channel_ok, length, 0), tl.where(mode_ok, length, 0)

    state = tl.zeros((BLOCK_STATES, BLOCK_CHANNELS), tl.float32)
    for start in range(0, length, STRETCH):
        x = _rows(xs + wide, CHANNELS, start, wide_rows, STRETCH)
        delta = _rows(deltas + wide, CHANNELS, start, wide_rows, STRETCH)
        z = _rows(zs + first * Z_STRIDE + channel, Z_STRIDE, start, wide_rows, STRETCH)
        b = _rows(bs + narrow, STATES, start, narrow_rows, STRETCH)
        c = _rows(cs + narrow, STATES, start, narrow_rows, STRETCH)
        if MARKS:
            mark = marks + (first + start) // STRETCH * (CHANNELS * STATES)
            tl.store(mark + tile, state, mask=tl.where(tile_ok, start, 0) > 0)
        for step in tl.static_range(STRETCH):
            dt = _softplus(delta[step] + bias)
            state = tl.exp2(dt * rate) * state + dt * x[step] * b[step]
            y = tl.sum(state * c[step], 0, keep_dims=True) + skip * x[step]
            out = outs + wide + tl.cast(start + step, tl.int64) * CHANNELS
            tl.store(out, y * z[step] * tl.sigmoid(z[step]), start + step < wide_rows)


@triton.jit(do_not_specialize_on_alignment=_TILES, do_not_specialize=["defects"])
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
    marks: tl.tensor,
    d_outs: tl.tensor,
    d_xs: tl.tensor,
    d_deltas: tl.tensor,
    d_zs: tl.tensor,
    d_rates: tl.tensor,  # (shots, states + 2, channels), with the skips' and the biases' last
    d_bcs: tl.tensor,  # (blocks of channels, defects, 2, states)
    defects: tl.tensor,
    CHANNELS: tl.constexpr,
    STATES: tl.constexpr,
    BLOCK_CHANNELS: tl.constexpr,
    BLOCK_STATES: tl.constexpr,
    Z_STRIDE: tl.constexpr,
    STRETCH: tl.constexpr,
) -> None:
    shot, block = tl.program_id(0).to(tl.int64), tl.program_id(1).to(tl.int64)
    channel = tl.program_id(1) * BLOCK_CHANNELS + tl.arange(0, BLOCK_CHANNELS)[None, :]
    mode = tl.arange(0, BLOCK_STATES)[:, None]
    channel_ok, mode_ok = channel < CHANNELS, mode < STATES
    tile, tile_ok = mode * CHANNELS + channel, mode_ok & channel_ok
    rate = read(rates, tile, tile_ok) * _LOG2_E
    skip, bias = read(skips, channel, channel_ok), read(biases, channel, channel_ok)
    first = tl.load(offsets + shot).to(tl.int64)
    length = (tl.load(offsets + shot + 1) - first).to(tl.int32)
    wide, narrow = first * CHANNELS + channel, first * STATES + mode
    wide_rows, narrow_rows = tl.where(channel_ok, length, 0), tl.where(mode_ok, length, 0)
    own_d_bcs = d_bcs + (block * defects + first) * (2 * STATES) + mode

    d_state = tl.zeros((BLOCK_STATES, BLOCK_CHANNELS), tl.float32)
    d_rate = tl.zeros((BLOCK_STATES, BLOCK_CHANNELS), tl.float32)
    d_skip = tl.zeros((1, BLOCK_CHANNELS), tl.float32)
    d_bias = tl.zeros((1, BLOCK_CHANNELS), tl.float32)
    stretches = (length + STRETCH - 1) // STRETCH
    for done in range(0, stretches):
        start = (stretches - 1 - done) * STRETCH
        x = _rows(xs + wide, CHANNELS, start, wide_rows, STRETCH)
        delta = _rows(deltas + wide, CHANNELS, start, wide_rows, STRETCH)
        z = _rows(zs + first * Z_STRIDE + channel, Z_STRIDE, start, wide_rows, STRETCH)
        d_out = _rows(d_outs + wide, CHANNELS, start, wide_rows, STRETCH)
        b = _rows(bs + narrow, STATES, start, narrow_rows, STRETCH)
        c = _rows(cs + narrow, STATES, start, narrow_rows, STRETCH)
        mark = marks + (first + start) // STRETCH * (CHANNELS * STATES)
        states = (read(mark, tile, tl.where(tile_ok, start, 0) > 0),)
        for step in tl.static_range(STRETCH):
            dt = _softplus(delta[step] + bias)
            state = tl.exp2(dt * rate) * states[step] + dt * x[step] * b[step]
            states += (state,)  # type: ignore[assignment]
        # Past the shot's end no slope comes in, so those rows add nothing.
        for step in tl.static_range(STRETCH - 1, -1, -1):
            dt, gate = _softplus(delta[step] + bias), tl.sigmoid(z[step])
            y = tl.sum(states[step + 1] * c[step], 0, keep_dims=True) + skip * x[step]
            d_y = d_out[step] * z[step] * gate
            d_state += d_y * c[step]
            d_drive = tl.sum(d_state * b[step], 0, keep_dims=True)
            d_b = tl.sum(d_state * (dt * x[step]), 1, keep_dims=True)
            d_c = tl.sum(states[step + 1] * d_y, 1, keep_dims=True)
            d_state *= tl.exp2(dt * rate)
            d_exponent = d_state * states[step]
            d_dt = tl.sum(d_exponent * rate, 0, keep_dims=True) / _LOG2_E + d_drive * x[step]
            d_delta = d_dt * tl.sigmoid(delta[step] + bias)
            d_rate += d_exponent * dt
            d_skip += d_y * x[step]
            d_bias += d_delta
            row = tl.cast(start + step, tl.int64)
            place, place_ok = wide + row * CHANNELS, start + step < wide_rows
            tl.store(d_xs + place, d_drive * dt + d_y * skip, place_ok)
            tl.store(d_deltas + place, d_delta, place_ok)
            tl.store(d_zs + place, d_out[step] * y * silu_slope(z[step], gate), place_ok)
            tl.store(own_d_bcs + row * (2 * STATES), d_b, start + step < narrow_rows)
            tl.store(own_d_bcs + row * (2 * STATES) + STATES, d_c, start + step < narrow_rows)
    own_d_rates = d_rates + shot * ((STATES + 2) * CHANNELS)
    tl.store(own_d_rates + tile, d_rate, tile_ok)
    tl.store(own_d_rates + STATES * CHANNELS + channel, d_skip, channel_ok)
    tl.store(own_d_rates + (STATES + 1) * CHANNELS + channel, d_bias, channel_ok)


def _plan(rates: Tensor, z: Tensor, offsets: Tensor) -> tuple[tuple[int, int], tuple[int, ...]]:
    """The grid, and the sizes that the kernels are compiled for."""
    states, channels = rates.shape
    grid = len(offsets) - 1, triton.cdiv(channels, _WARP)
    blocks = _WARP, triton.next_power_of_2(states)
    return grid, (channels, states, *blocks, z.stride(0), TUNING.stretch)


class SelectiveScan(Function):
    """Takes (x, delta, a, b, c, d, z, bias, offsets, for_training), with at least one row."""

    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Tensor:
        x, delta, a, b, c, d, z, bias, offsets, for_training = arguments
        x, _, rates, *_ = dense = [one.contiguous() for one in (x, delta, a.t(), b, c, d)]
        z = with_dense_rows(z)
        # Two marks are a stretch apart or more, so the row that each comes before gives its place.
        count = len(x) // TUNING.stretch + 1 if for_training else 1
        marks = x.new_empty(count, *rates.shape, dtype=torch.float32)
        inputs = *dense, z, bias.contiguous(), offsets, marks
        (grid, sizes), out = _plan(rates, z, offsets), torch.empty_like(x)
        launch(scan_forward, grid, *inputs, out, *sizes, for_training, num_warps=1)
        ctx.save_for_backward(*inputs)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        x, delta, rates, _, _, _, z, _, offsets, _ = inputs = ctx.saved_tensors
        (shots, blocks), sizes = _plan(rates, z, offsets)
        states, channels = rates.shape
        d_x, d_delta, d_z = (like.new_empty(like.shape) for like in (x, delta, z))
        # Each program writes its own share of a sum, so that results repeat exactly.
        by_shot = x.new_empty(shots, states + 2, channels, dtype=torch.float32)
        by_block = x.new_empty(blocks, len(x), 2, states, dtype=torch.float32)
        slopes = d_out.contiguous(), d_x, d_delta, d_z, by_shot, by_block
        options = {"num_warps": 1, "maxnreg": TUNING.registers}
        launch(scan_backward, (shots, blocks), *inputs, *slopes, len(x), *sizes, **options)
        (d_b, d_c), d_rates = by_block.sum(0).unbind(1), by_shot.sum(0)
        return d_x, d_delta, d_rates[:-2].t(), d_b, d_c, d_rates[-2], d_z, d_rates[-1], None, None
