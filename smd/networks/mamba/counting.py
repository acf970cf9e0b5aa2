"""The checkpoints of release 0.3's `budget=counting`, some of whose weights were set by formula."""

import torch
from torch import Tensor, nn

_FIXED = ("embedder.", "layers.0.mamba", "readout.")
_WRITERS, _FIXED_CHANNELS = ("gate_out", "out_proj.weight"), 3


def freeze(network: nn.Module) -> None:
    """Those weights subtract nearly equal numbers, so one step on them would ruin the network."""
    for name, parameter in network.named_parameters():
        if name.startswith(_FIXED):
            parameter.requires_grad_(False)
        elif name.endswith(_WRITERS):
            parameter.register_hook(_without_fixed_rows)


def _without_fixed_rows(slope: Tensor) -> Tensor:
    return torch.cat([torch.zeros_like(slope[:_FIXED_CHANNELS]), slope[_FIXED_CHANNELS:]])
