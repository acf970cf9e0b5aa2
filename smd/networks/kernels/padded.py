"""The scan on (shots, defects, channels) tensors, in a form that torch.export keeps as a loop."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from smd.networks.kernels.twin import TorchKernels


def exported_scan(step: Callable[..., Any], state: Tensor, inputs: Any) -> Any:
    """The last state and the stacked outputs of `step`, along the first axis of `inputs`."""
    try:
        from torch._higher_order_ops.scan import scan
    except ImportError as error:  # torch has no public name for it yet.
        raise ImportError(
            f"Exporting a loop needs torch's scan operator, which torch {torch.__version__} does "
            "not keep where torch 2.13 does. Export with that release."
        ) from error
    return scan(step, state, inputs)


class PaddedKernels(TorchKernels):
    """Padding comes after a shot's defects, where a causal kernel never looks."""

    name = "padded"

    def convolution(self, x: Tensor, weight: Tensor, bias: Tensor, defects: Any) -> Tensor:
        channels, taps = weight.shape
        history = functional.pad(x.transpose(1, 2), (taps - 1, 0))
        out = functional.conv1d(history, weight[:, None], bias, groups=channels)
        return functional.silu(out.transpose(1, 2))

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
        defects: Any,
    ) -> Tensor:
        def advance(state: Tensor, row: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
            step, drive, into, out_of = row
            state = torch.exp(step[..., None] * a) * state + drive[..., None] * into[:, None]
            return state, (state * out_of[:, None]).sum(dim=2)

        dt = functional.softplus(delta + bias)
        rows = tuple(one.transpose(0, 1).clone() for one in (dt, dt * x, b, c))
        y = exported_scan(advance, x.new_zeros(x.shape[0], *a.shape), rows)[1]
        return (y.transpose(0, 1) + d * x) * functional.silu(z)
