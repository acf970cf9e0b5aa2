"""Autograd functions over the compiled CPU kernels. Each mirrors a method of twin.py."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd import Function

from smd.kernels import _native
from smd.kernels.batch import Defects, Pruning

_ROWS_FOR_A_THREAD = 256
_NO_SKIP = torch.zeros(0, 1)


class _Launch:
    """Runs kernels on as many of torch's threads as a batch of `rows` can keep busy."""

    def __init__(self, rows: int) -> None:
        self.threads = max(1, min(torch.get_num_threads(), rows // _ROWS_FOR_A_THREAD))

    def __call__(self, kernel: str, items: int, *tensors: Tensor) -> None:
        arrays = (tensor.detach().numpy() for tensor in tensors)
        _native.run(kernel, items, self.threads, *arrays)

    def partial_sums(self, like: Tensor) -> Tensor:
        """A zeroed gradient of `like` for each thread, stacked along the rows."""
        return like.new_zeros(self.threads * len(like), *like.shape[1:])

    def total(self, partial: Tensor) -> Tensor:
        if self.threads == 1:
            return partial
        return partial.view(self.threads, len(partial) // self.threads, *partial.shape[1:]).sum(0)


def _rows(tensor: Tensor) -> Tensor:
    """`tensor` with contiguous rows. A slice of columns is fine as it is."""
    return tensor if tensor.stride(-1) == 1 else tensor.contiguous()


def _norm_linear(launch: _Launch, hidden: Tensor, weight: Tensor) -> Tensor:
    out = hidden.new_empty(len(hidden), len(weight))
    launch("norm_linear", len(hidden), hidden, weight.t().contiguous(), out)
    return out


def _norm_linear_backward(
    launch: _Launch, hidden: Tensor, weight: Tensor, d_out: Tensor, d_skip: Tensor
) -> tuple[Tensor, Tensor]:
    d_hidden, d_weight = hidden.new_empty(hidden.shape), launch.partial_sums(weight)
    launch("norm_linear_backward", len(hidden), hidden, weight, d_out, d_skip, d_hidden, d_weight)
    return d_hidden, launch.total(d_weight)


class NormLinear(Function):
    @staticmethod
    def forward(ctx: Any, hidden: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(hidden, weight)
        return _norm_linear(_Launch(len(hidden)), hidden, weight)

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        hidden, weight = ctx.saved_tensors
        return _norm_linear_backward(_Launch(len(hidden)), hidden, weight, _rows(d_out), _NO_SKIP)


class GatedDense(Function):
    @staticmethod
    def forward(ctx: Any, hidden: Tensor, inward: Tensor, outward: Tensor) -> Tensor:
        launch, out = _Launch(len(hidden)), hidden.new_empty(hidden.shape)
        wide = _norm_linear(launch, hidden, inward)
        launch("gate_linear", len(out), *wide.chunk(2, 1), outward.t().contiguous(), hidden, out)
        ctx.save_for_backward(hidden, inward, outward, wide)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor, ...]:  # type: ignore[override]
        hidden, inward, outward, wide = ctx.saved_tensors
        launch, d_out = _Launch(len(hidden)), _rows(d_out)
        d_wide, d_outward = torch.empty_like(wide), launch.partial_sums(outward)
        arrays = *wide.chunk(2, 1), outward, d_out, *d_wide.chunk(2, 1), d_outward
        launch("gate_linear_backward", len(hidden), *arrays)
        d_hidden, d_inward = _norm_linear_backward(launch, hidden, inward, d_wide, d_out)
        return d_hidden, d_inward, launch.total(d_outward)


class PairSums(Function):
    @staticmethod
    def forward(ctx: Any, table: Tensor, defects: Defects) -> Tensor:
        out = table.new_empty(defects.num_defects, table.shape[1])
        _Launch(len(out))(
            "pair_sums", len(out), table, defects.pair_starts, defects.pair_kinds, out
        )
        ctx.save_for_backward(table, defects.pair_starts, defects.pair_kinds)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        table, starts, kinds = ctx.saved_tensors
        launch = _Launch(len(d_out))
        d_table = launch.partial_sums(table)
        launch("pair_sums_backward", len(d_out), starts, kinds, _rows(d_out), d_table)
        return launch.total(d_table), None


class PairMessages(Function):
    @staticmethod
    def forward(
        ctx: Any, hidden: Tensor, weight: Tensor, table: Tensor, defects: Defects
    ) -> Tensor:
        launch, out = _Launch(len(hidden)), hidden.new_empty(hidden.shape)
        values = _norm_linear(launch, hidden, weight)
        pairs = defects.pair_starts, defects.pair_others, defects.pair_kinds
        launch("pair_messages", len(out), values, table, *pairs, hidden, out)
        ctx.save_for_backward(hidden, weight, values, table, *pairs, defects.offsets)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        hidden, weight, values, table, *pairs, offsets = ctx.saved_tensors
        launch, d_out = _Launch(len(hidden)), _rows(d_out)
        d_values, d_table = torch.empty_like(values), launch.partial_sums(table)
        arrays = values, table, *pairs, offsets, d_out, d_values, d_table
        launch("pair_messages_backward", len(offsets) - 1, *arrays)
        d_hidden, d_weight = _norm_linear_backward(launch, hidden, weight, d_values, d_out)
        return d_hidden, d_weight, launch.total(d_table), None


class LinkScores(Function):
    @staticmethod
    def forward(ctx: Any, ends: Tensor, table: Tensor, bias: Tensor, links: Tensor) -> Tensor:
        scores = ends.new_empty(len(links))
        _Launch(len(ends))("link_scores", len(links), ends, table, bias, links, scores)
        ctx.save_for_backward(ends, table, bias, links)
        return scores

    @staticmethod
    def backward(ctx: Any, d_scores: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        ends, table, bias, links = ctx.saved_tensors
        launch = _Launch(len(ends))
        slopes = [launch.partial_sums(tensor) for tensor in (ends, table, bias)]
        launch("link_scores_backward", len(links), ends, table, links, d_scores, *slopes)
        return *map(launch.total, slopes), None


class PairingSums(Function):
    @staticmethod
    def forward(ctx: Any, scores: Tensor, defects: Defects) -> Tensor:
        sums = scores.new_empty(len(defects.chains) - 1, 2, dtype=torch.double)
        inputs = scores, defects.moves, defects.steps, defects.chains
        _Launch(len(defects.steps))("pairing_sums", len(sums), *inputs, sums)
        ctx.save_for_backward(*inputs)
        return sums

    @staticmethod
    def backward(ctx: Any, d_sums: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        scores, _, steps, _ = inputs = ctx.saved_tensors
        d_scores = torch.empty_like(scores)
        _Launch(len(steps))("pairing_sums_backward", len(d_sums), *inputs, _rows(d_sums), d_scores)
        return d_scores, None


class PrunedOdds(Function):
    """The scan finds its slopes as it goes, so that the backward pass need not scan again.

    It runs on the host's threads wherever the scores are, so a GPU waits once, and only here.
    """

    @staticmethod
    def forward(ctx: Any, scores: Tensor, defects: Defects, pruning: Pruning, keep: bool) -> Tensor:
        arrays = scores, defects.moves, defects.steps, defects.chains
        # The last copy blocks, and so waits for the others too.
        on_host = [one.to("cpu", non_blocking=one is not arrays[-1]) for one in arrays]
        inputs = *on_host, torch.tensor(pruning, dtype=scores.dtype)
        sums = torch.empty(len(defects.chains) - 1, 2, dtype=torch.double)
        launch = _Launch(len(defects.steps))
        if keep:
            signs, slopes = sums.new_tensor([-1, 1]).repeat(len(sums), 1), torch.zeros(len(scores))
            launch("pruned_slopes", len(sums), *inputs, sums, signs, slopes)
            ctx.save_for_backward(slopes.to(scores.device), defects.steps[defects.chains])
        else:
            launch("pruned_sums", len(sums), *inputs, sums)
        return (sums[:, 1] - sums[:, 0]).float().to(scores.device)

    @staticmethod
    def backward(ctx: Any, d_odds: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        slopes, starts = ctx.saved_tensors
        spread = d_odds.repeat_interleave(starts.diff(), output_size=len(slopes))
        return slopes * spread, None, None, None


class LinkBeliefs(Function):
    @staticmethod
    def forward(ctx: Any, scores: Tensor, links: Tensor) -> Tensor:
        beliefs = torch.empty_like(scores)
        _Launch(0)("link_beliefs", 1, scores, links, beliefs)
        ctx.save_for_backward(scores, links)
        return beliefs

    @staticmethod
    def backward(ctx: Any, d_beliefs: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        d_scores = d_beliefs.new_empty(len(d_beliefs))
        _Launch(0)("link_beliefs_backward", 1, *ctx.saved_tensors, d_beliefs, d_scores)
        return d_scores, None


class LinkGains(Function):
    @staticmethod
    def forward(ctx: Any, beliefs: Tensor, scales: Tensor, gains: Tensor, of: Defects) -> Tensor:
        inputs = beliefs, scales, gains, of.links, of.couplings, of.strengths
        out = torch.empty_like(beliefs)
        _Launch(0)("link_gains", 1, *inputs, out)
        ctx.save_for_backward(*inputs)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        slopes = [d_out.new_zeros(tensor.shape) for tensor in ctx.saved_tensors[:3]]
        _Launch(0)("link_gains_backward", 1, *ctx.saved_tensors, d_out, *slopes)
        return *slopes, None


class Convolution(Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, offsets: Tensor) -> Tensor:
        inputs, out = (_rows(x), weight.t().contiguous(), bias[None], offsets), x.new_empty(x.shape)
        _Launch(len(x))("convolution", len(offsets) - 1, *inputs, out)
        ctx.save_for_backward(*inputs)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        x, taps, bias, offsets = inputs = ctx.saved_tensors
        launch = _Launch(len(x))
        d_x, d_taps, d_bias = x.new_empty(x.shape), *map(launch.partial_sums, (taps, bias))
        launch("convolution_backward", len(offsets) - 1, *inputs, _rows(d_out), d_x, d_taps, d_bias)
        return d_x, launch.total(d_taps).t(), launch.total(d_bias)[0], None


class SelectiveScan(Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Tensor) -> Tensor:
        x, delta, a, b, c, d, z, offsets = arguments
        inputs = *map(_rows, (x, delta, a.t().contiguous(), b, c, d[None], z)), offsets
        out = x.new_empty(x.shape)
        _Launch(len(x))("selective_scan", len(offsets) - 1, *inputs, out)
        ctx.save_for_backward(*inputs)
        return out

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        x, _, a, b, _, d, _, offsets = inputs = ctx.saved_tensors
        launch = _Launch(len(x))
        d_x, d_delta, d_z, d_b, d_c = (x.new_empty(like.shape) for like in (x, x, x, b, b))
        d_a, d_d = launch.partial_sums(a), launch.partial_sums(d)
        slopes = d_x, d_delta, d_a, d_b, d_c, d_d, d_z
        launch("selective_scan_backward", len(offsets) - 1, *inputs, _rows(d_out), *slopes)
        return d_x, d_delta, launch.total(d_a).t(), d_b, d_c, launch.total(d_d)[0], d_z, None
