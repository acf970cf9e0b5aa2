"""The Triton back end."""

import torch
from torch import Tensor

from smd.kernels.batch import Defects
from smd.nn.kernels.cpu import HostSumKernels
from smd.nn.kernels.triton_pairing import PairingSums
from smd.nn.kernels.triton_scan import SelectiveScan


class TritonKernels(HostSumKernels):
    """One launch for each of the two operations whose twins loop over steps."""

    name = "triton"

    def pairing_sums(self, scores: Tensor, defects: Defects) -> Tensor:
        if not len(scores):
            return super().pairing_sums(scores, defects)
        return PairingSums.apply(scores, defects, scores.requires_grad and torch.is_grad_enabled())

    def selective_scan(
        self,
        x: Tensor,
        delta: Tensor,
        a: Tensor,
        b: Tensor,
        c: Tensor,
        d: Tensor,
        z: Tensor,
        defects: Defects,
    ) -> Tensor:
        if not len(x):
            return super().selective_scan(x, delta, a, b, c, d, z, defects)
        return SelectiveScan.apply(x, delta, a, b, c, d, z, defects.offsets)
