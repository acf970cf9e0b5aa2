"""What training and the decoders ask of the torch module of any kind of network."""

import numpy as np
import torch
from torch import nn

from smd.networks.kernels.twin import TorchKernels


class Network(nn.Module):
    """It maps its kind's batch to its answers. A checkpoint holds its `state_dict`."""

    def kernels(self, device: torch.device) -> TorchKernels:
        """Raises ValueError if the back end that it was given cannot run there."""
        return TorchKernels()

    def weights(self) -> dict[str, np.ndarray]:
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}

    def load(self, weights: dict[str, np.ndarray]) -> None:
        try:
            self.load_state_dict({name: torch.tensor(one) for name, one in weights.items()})
        except RuntimeError as error:
            raise ValueError(
                "The checkpoint's weights do not match its architecture. Copy or train it again."
            ) from error
