"""A random start from which the paper's network tells sites and rounds apart sooner."""

from typing import cast

import torch
from torch import nn

from smd.networks.mamba.layers import Embedder
from smd.networks.mamba.mixer import Mamba
from smd.networks.mamba.module import MambaNetwork

_PLACE_FEATURES, _PLACE_GAIN, _SHARPNESS = 3, 4.0, 2.0  # x, y and time come first.
_DECAY_SHIFT = 2.0
_LASTING_STATES, _LEAST_LOG_RATE = 2, -9.0


@torch.no_grad()
def sharpen(network: MambaNetwork) -> None:
    """Draws some of an untrained network's weights from other distributions."""
    if not isinstance(embedder := network.embedder, Embedder):
        raise ValueError("sharp_start needs the paper's embedder. Set model.embedder=mlp.")
    first, norm = cast(nn.Linear, embedder[0]), cast(nn.LayerNorm, embedder[1])
    slopes = first.weight[:, :_PLACE_FEATURES].mul_(_PLACE_GAIN)
    # Each unit then bends at a random place of the patch and the shot.
    first.bias.sub_((slopes * torch.rand_like(slopes)).sum(1))
    norm.weight.mul_(_SHARPNESS)
    for mamba in (one for one in network.modules() if isinstance(one, Mamba)):
        # Most states should forget quickly, as a partner is near. A count must last a whole shot.
        mamba.dt_proj.bias.add_(_DECAY_SHIFT)
        mamba.A_log[:, :_LASTING_STATES].uniform_(_LEAST_LOG_RATE, 0)
