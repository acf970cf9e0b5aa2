"""The compiled CPU back end."""

import torch
from torch import Tensor
from torch.nn import functional

from smd.kernels.batch import Defects, Pruning
from smd.networks.kernels import cpu_functions as fused
from smd.networks.kernels.twin import TorchKernels

_LANES = 16  # The widest vectors that the kernels may choose.
# Past this, a weight matrix no longer stays in cache and torch's own product is faster.
_MAX_FUSED_WEIGHTS = 1 << 16


def _vectorised(*matrices: Tensor) -> bool:
    return not torch.is_autocast_enabled("cpu") and all(
        matrix.dtype == torch.float32 and matrix.shape[1] % _LANES == 0 for matrix in matrices
    )


def _small(weight: Tensor) -> bool:
    return _vectorised(weight, weight.t()) and weight.numel() <= _MAX_FUSED_WEIGHTS


class HostSumKernels(TorchKernels):
    """The twins, but for the pruned sum. Its twin takes many launches for each defect of a shot."""

    name = "host_sum"

    def pruned_odds(self, scores: Tensor, defects: Defects, pruning: Pruning) -> Tensor:
        keep = scores.requires_grad and torch.is_grad_enabled()
        return fused.PrunedOdds.apply(scores.float(), defects, pruning, keep)


class CpuKernels(HostSumKernels):
    """Fused kernels for float32 and widths that are multiples of 16; the twins for the rest."""

    name = "cpu"

    def norm_linear(self, hidden: Tensor, weight: Tensor) -> Tensor:
        if not _small(weight):
            return super().norm_linear(hidden, weight)
        return fused.NormLinear.apply(hidden, weight)

    def gated_dense(
        self, hidden: Tensor, inward: Tensor, outward: Tensor, dropout: float = 0.0
    ) -> Tensor:
        if not (_small(inward) and _small(outward)):
            return super().gated_dense(hidden, inward, outward, dropout)
        out = fused.GatedDense.apply(hidden, inward, outward)
        return hidden + functional.dropout(out - hidden, dropout) if dropout else out

    def pair_sums(self, table: Tensor, defects: Defects) -> Tensor:
        if not _vectorised(table):
            return super().pair_sums(table, defects)
        return fused.PairSums.apply(table, defects)

    def pair_messages(
        self, hidden: Tensor, weight: Tensor, table: Tensor, defects: Defects
    ) -> Tensor:
        if not _vectorised(hidden, table):
            return super().pair_messages(hidden, weight, table, defects)
        return fused.PairMessages.apply(hidden, weight, table, defects)

    def link_scores(self, ends: Tensor, table: Tensor, bias: Tensor, defects: Defects) -> Tensor:
        if not _vectorised(ends, table[:, : table.shape[1] // 2]):
            return super().link_scores(ends, table, bias, defects)
        return fused.LinkScores.apply(ends, table, bias, defects.links)

    def pairing_sums(self, scores: Tensor, defects: Defects) -> Tensor:
        return fused.PairingSums.apply(scores.float(), defects)

    def link_beliefs(self, scores: Tensor, defects: Defects) -> Tensor:
        return fused.LinkBeliefs.apply(scores.float(), defects.links)

    def link_gains(
        self, beliefs: Tensor, scales: Tensor, gains: Tensor, defects: Defects
    ) -> Tensor:
        return fused.LinkGains.apply(beliefs, scales, gains, defects)

    def convolution(self, x: Tensor, weight: Tensor, bias: Tensor, defects: Defects) -> Tensor:
        if not _vectorised(x):
            return super().convolution(x, weight, bias, defects)
        return fused.Convolution.apply(x, weight, bias, defects.offsets)

    def selective_scan(
        self,
        x: Tensor,
        delta: Tensor,
        a: Tensor,
        b: Tensor,
        c: Tensor,
        d: Tensor,
        z: Tensor,
        bias: Tensor,
        defects: Defects,
    ) -> Tensor:
        if not _vectorised(x):
            return super().selective_scan(x, delta, a, b, c, d, z, bias, defects)
        return fused.SelectiveScan.apply(x, delta + bias, a, b, c, d, z, defects.offsets)
