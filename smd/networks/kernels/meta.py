"""The Triton back end on meta tensors, so that a step can be counted with no GPU."""

from torch import Tensor

from smd.kernels.batch import Defects, Pruning
from smd.networks.kernels.triton_kernels import TritonKernels


class MetaKernels(TritonKernels):
    """For use under `Costs`, which counts each launch in place of running it."""

    name = "meta"

    def pruned_odds(self, scores: Tensor, defects: Defects, pruning: Pruning) -> Tensor:
        """The host sums. The device only sends it the scores, and gets their slopes."""
        return scores.sum().float().expand(len(defects.chains) - 1)
