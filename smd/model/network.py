"""The Sparse Mamba Decoder: embedder, mixer layers and readout over packed defects."""

import numpy as np
import torch
from torch import Tensor, nn

from smd.kernels.backends import choose_kernels
from smd.kernels.batch import Defects
from smd.kernels.twin import TorchKernels
from smd.model.architecture import FEATURE_COUNTS, Architecture
from smd.model.checkpoint import Checkpoint
from smd.model.mixer import TABLE_SCALE, MixerLayer
from smd.model.readouts import PairingReadout, ParityReadout, PooledReadout
from smd.model.tables import Tables


class Network(nn.Module):
    """Maps `Defects` of torch tensors to (shots, observables) logits that each flipped."""

    def __init__(
        self, architecture: Architecture, tables: Tables, observables: int, backend: str = "auto"
    ) -> None:
        super().__init__()
        self.architecture, self.backend = architecture, backend
        self._kernels: dict[torch.device, TorchKernels] = {}
        width, kinds = architecture.width, tables.num_pair_kinds
        self.embedder: nn.Module = nn.Linear(FEATURE_COUNTS[architecture.features], width)
        if architecture.embedder == "mlp":
            rest = nn.LayerNorm(width), nn.GELU(), nn.Linear(width, width)
            self.embedder = nn.Sequential(self.embedder, *rest)
        if architecture.pair_hops:
            self.pair_embedding = nn.Parameter(torch.randn(kinds, width) * TABLE_SCALE)
        self.layers = nn.ModuleList(
            MixerLayer(architecture, kinds, architecture.both_directions and index % 2 == 1)
            for index in range(architecture.layers)
        )
        self.readout: PairingReadout | ParityReadout | PooledReadout
        if architecture.readout == "pairing":
            self.readout = PairingReadout(architecture, tables, observables)
        elif architecture.readout == "parity":
            self.readout = ParityReadout(width, observables)
        else:
            self.readout = PooledReadout(architecture, observables)

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint, backend: str = "auto") -> "Network":
        observables = checkpoint.layout.num_observables
        network = cls(checkpoint.architecture, checkpoint.tables, observables, backend)
        weights = {name: torch.tensor(array) for name, array in checkpoint.weights.items()}
        try:
            network.load_state_dict(weights)
        except RuntimeError as error:
            raise ValueError(
                "The checkpoint's weights do not match its architecture. Copy or train it again."
            ) from error
        return network.eval()

    def weights(self) -> dict[str, np.ndarray]:
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}

    def kernels(self, device: torch.device) -> TorchKernels:
        if device not in self._kernels:
            self._kernels[device] = choose_kernels(self.backend, device)
        return self._kernels[device]

    def forward(self, defects: Defects) -> Tensor:
        kernels = self.kernels(defects.features.device)
        logits = self.readout(self.encode(defects), defects, kernels)
        return logits * (1.0 - 2.0 * defects.gauge)

    def encode(self, defects: Defects) -> Tensor:
        kernels = self.kernels(defects.features.device)
        hidden = self.embedder(defects.features).float()
        if self.architecture.pair_hops:
            hidden = hidden + kernels.pair_sums(self.pair_embedding, defects)
        for layer in self.layers:
            hidden = layer(hidden, defects, kernels)
        return hidden
