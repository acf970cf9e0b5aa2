"""The sum over pairings in Triton: a program for each chain, in float64 as the twin is.

Bit 0 of a state's index is the parity; bit 1 + g says that the step g ahead is taken. A step reads
one row of state weights and writes the next, with a barrier in between.
"""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.autograd import Function

from smd.kernels.batch import Defects
from smd.networks.kernels.triton_parts import launch
from smd.networks.kernels.twin import LEAST_SUM

_BLOCK = 512
_LEAST_WINDOW = 3  # Triton would compile anew for rows of fewer than 16 states.


@triton.jit
def _if_free(index: tl.tensor) -> tl.tensor:
    """Where a state lay a step ago if that step was free. If it was taken, add 2."""
    return ((index >> 1) << 2) | (index & 1)


@triton.jit
def _taken_bit(move: tl.tensor) -> tl.tensor:
    return (1 << (move >> 1)) & -2


@triton.jit
def pairing_forward(
    weights: tl.tensor,
    moves: tl.tensor,
    steps: tl.tensor,
    chains: tl.tensor,
    rows: tl.tensor,  # with KEEP (steps + chains, size), or else two rows for each chain
    totals: tl.tensor,  # (steps,): the sum of the row that each step wrote
    ends: tl.tensor,  # (chains, 2): the shares of the even and the odd pairings
    log_totals: tl.tensor,  # (chains,)
    size: tl.tensor,
    KEEP: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    chain, lane = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    first, last = tl.load(chains + chain), tl.load(chains + chain + 1)
    old = (first + chain) * size if KEEP else 2 * chain * size
    for start in range(0, size, BLOCK):
        index = start + lane
        tl.store(rows + old + index, (index == 0).to(tl.float64), mask=index < size)
    total, log_total = tl.full((), 1, tl.float64), tl.zeros((), tl.float64)
    for step in range(first, last):
        tl.debug_barrier()
        new = old + size if KEEP else (4 * chain + 1) * size - old
        scale, total = 1 / total, tl.zeros((), tl.float64)
        for start in range(0, size, BLOCK):
            index = start + lane
            state = tl.load(rows + old + _if_free(index) + 2, mask=index < size // 2, other=0.0)
            for link in range(tl.load(steps + step), tl.load(steps + step + 1)):
                move = tl.load(moves + link)
                bit = _taken_bit(move)
                source = index ^ bit ^ (move & 1)
                possible = ((index & bit) == bit) & (source < size // 2)
                free = tl.load(rows + old + _if_free(source), mask=possible, other=0.0)
                state += tl.load(weights + link) * free
            tl.store(rows + new + index, state * scale, mask=index < size)
            total += tl.sum(state * scale)
        tl.store(totals + step, total)
        old, log_total = new, log_total + tl.log(total)
    tl.debug_barrier()
    parity = tl.arange(0, 2)
    tl.store(ends + 2 * chain + parity, tl.load(rows + old + parity) / total)
    tl.store(log_totals + chain, log_total)


@triton.jit
def pairing_backward(
    weights: tl.tensor,
    moves: tl.tensor,
    steps: tl.tensor,
    chains: tl.tensor,
    rows: tl.tensor,
    totals: tl.tensor,
    d_rows: tl.tensor,  # two rows for each chain; the first starts as the slope of its last row
    d_weights: tl.tensor,  # starts at zero
    size: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    chain, lane = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    first, last = tl.load(chains + chain), tl.load(chains + chain + 1)
    later = 2 * chain * size
    for done in range(0, last - first):
        tl.debug_barrier()
        step, earlier = last - 1 - done, (4 * chain + 1) * size - later
        scale = 1 / tl.load(totals + step)
        old_scale = 1 / tl.load(totals + step - 1, mask=step > first, other=1.0)
        for start in range(0, size // 2, BLOCK):
            index = start + lane
            inside, place = index < size // 2, _if_free(index)
            free = tl.load(rows + (step + chain) * size + place, mask=inside, other=0.0) * old_scale
            d_free = tl.zeros((BLOCK,), tl.float64)
            for link in range(tl.load(steps + step), tl.load(steps + step + 1)):
                move = tl.load(moves + link)
                bit = _taken_bit(move)
                target, possible = index ^ bit ^ (move & 1), inside & ((index & bit) == 0)
                slope = tl.load(d_rows + later + target, mask=possible, other=0.0) * scale
                tl.atomic_add(d_weights + link, tl.sum(slope * free), sem="relaxed")
                d_free += tl.load(weights + link) * slope
            d_taken = tl.load(d_rows + later + index, mask=inside, other=0.0) * scale
            tl.store(d_rows + earlier + place, d_free, mask=inside)
            tl.store(d_rows + earlier + place + 2, d_taken, mask=inside)
        later = earlier


class PairingSums(Function):
    """Takes at least one link. Only with `keep` is there a backward pass."""

    @staticmethod
    def forward(ctx: Any, scores: Tensor, defects: Defects, keep: bool) -> Tensor:
        weights, moves = scores.double().exp().contiguous(), defects.moves
        inputs = weights, moves, defects.steps, defects.chains
        steps, chains = len(defects.steps) - 1, len(defects.chains) - 1
        size = 2 << max(defects.longest_gap, _LEAST_WINDOW)
        rows = weights.new_empty(steps + chains if keep else 2 * chains, size)
        totals, ends, log_totals = map(weights.new_empty, ((steps,), (chains, 2), (chains, 1)))
        launch(
            pairing_forward, (chains,), *inputs, rows, totals, ends, log_totals, size, keep, _BLOCK
        )
        ctx.save_for_backward(*inputs, rows, totals, ends)
        return log_totals + (ends + LEAST_SUM).log()

    @staticmethod
    def backward(ctx: Any, d_sums: Tensor) -> tuple[Tensor, None, None]:  # type: ignore[override]
        weights, *indices, rows, totals, ends = ctx.saved_tensors
        chains, size = len(ends), rows.shape[1]
        d_rows, d_weights = rows.new_zeros(chains, 2, size), torch.zeros_like(weights)
        # The floor of each sum is a share of both.
        d_ends = d_sums / (ends + LEAST_SUM)
        d_rows[:, 0, :2] = d_ends + LEAST_SUM * d_ends.sum(dim=1, keepdim=True)
        launch(
            pairing_backward,
            (chains,),
            weights,
            *indices,
            rows,
            totals,
            d_rows,
            d_weights,
            size,
            _BLOCK,
        )
        return d_weights * weights, None, None
