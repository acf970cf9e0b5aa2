"""torch.compile, for what a back end leaves to plain torch."""

import copy
import warnings
from functools import partial

import torch
from torch import nn

from smd.networks.custom.module import CustomNetwork
from smd.networks.kernels.twin import TorchKernels
from smd.networks.mamba.module import MixerNetwork

# The others loop over a shot's defects, and would be traced anew for each length.
_LOOPLESS = (
    *("norm_linear", "gated_dense", "convolution"),
    *("pair_sums", "pair_messages", "link_scores", "link_beliefs", "link_gains"),
)


def compile_network(network: nn.Module, choice: bool | str) -> None:
    """In place, and for any batch size. The names of its weights stay."""
    backend = "inductor" if choice is True else str(choice)
    if backend not in (known := torch.compiler.list_backends(exclude_tags=())):
        raise ValueError(f"compile must be true, false or one of {', '.join(known)}.")
    if isinstance(network, CustomNetwork):
        network.model.compile(dynamic=True, backend=backend)
    elif isinstance(network, MixerNetwork):
        network.adapt_kernels = partial(_compiled, backend)
    else:
        network.compile(dynamic=True, backend=backend)


def _compiled(backend: str, kernels: TorchKernels) -> TorchKernels:
    plain = [one for one in _LOOPLESS if getattr(type(kernels), one) is getattr(TorchKernels, one)]
    if type(kernels).gate is not TorchKernels.gate:  # The twin's block then runs fused parts.
        plain.remove("gated_dense")
    if not plain:
        warnings.warn(
            f"The back end {kernels.name!r} is compiled already, so compile changes nothing. "
            "It acts on a GPU, with backend=torch, or on a model of your own.",
            stacklevel=1,
        )
    compiled = copy.copy(kernels)
    for name in plain:
        twin = getattr(TorchKernels(), name)
        setattr(compiled, name, torch.compile(twin, dynamic=True, backend=backend))
    return compiled
