"""What training and the decoders ask of the torch module of any kind of network."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from smd.networks.kernels.twin import TorchKernels

NARROWEST_MATRIX = 16  # Narrower layers read features or give logits, which suits AdamW better.


class Role(NamedTuple):
    """What an optimizer must know of a weight."""

    decays: bool
    has_bases: bool  # whether SOAP turns it
    is_matrix: bool = False  # whether Muon orthogonalises it
    pace: float = 1.0  # its share of the learning rate
    is_by_site: bool = False  # Fine-tuning sets the pace of these.


def plain_role(name: str, weight: Tensor) -> Role:
    is_wide = weight.ndim == 2 and min(weight.shape) >= NARROWEST_MATRIX
    is_projection = weight.ndim == 2 and name.endswith(("in_proj.weight", "out_proj.weight"))
    return Role(decays=weight.ndim > 1, has_bases=is_wide, is_matrix=is_projection)


class Network(nn.Module):
    """It maps its kind's batch to its answers. A checkpoint holds its `state_dict`."""

    def kernels(self, device: torch.device) -> TorchKernels:
        """Raises ValueError if the back end that it was given cannot run there."""
        return TorchKernels()

    def role(self, name: str, weight: Tensor) -> Role:
        """Of one of its `named_parameters`."""
        return plain_role(name, weight)

    def weights(self) -> dict[str, np.ndarray]:
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}

    def load(self, weights: dict[str, np.ndarray]) -> None:
        try:
            self.load_state_dict({name: torch.tensor(one) for name, one in weights.items()})
        except RuntimeError as error:
            raise ValueError(
                "The checkpoint's weights do not match its architecture. Copy or train it again."
            ) from error
