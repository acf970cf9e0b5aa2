"""The Sparse Mamba Decoder: embedder, mixer layers and readout over packed defects."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from smd.kernels.batch import Defects
from smd.model.checkpoint import Checkpoint, Lattice
from smd.networks.kernels.backends import choose_kernels
from smd.networks.kernels.packing import span_means
from smd.networks.kernels.twin import TorchKernels
from smd.networks.mamba.config import Architecture
from smd.networks.mamba.layers import Embedder, FeatureLayer
from smd.networks.mamba.mixer import TABLE_SCALE, MixerLayer
from smd.networks.mamba.readouts import PairingReadout, ParityReadout, PooledReadout
from smd.networks.pairs.config import PairsConfig
from smd.networks.pairs.module import USUAL_PAIR, GeneralReadout, TableMaker


class Network(nn.Module):
    """Maps `Defects` of torch tensors to (shots, observables) logits that each flipped."""

    def __init__(
        self, architecture: Architecture, lattice: Lattice | None, backend: str = "auto"
    ) -> None:
        super().__init__()
        self.architecture, self.backend = architecture, backend
        self.adapt_kernels: Callable[[TorchKernels], TorchKernels] | None = None
        self._kernels: dict[torch.device, TorchKernels] = {}
        width, kinds = architecture.width, lattice.tables.num_pair_kinds if lattice else 0
        if architecture.num_features:
            count, is_mlp = architecture.num_features, architecture.embedder == "mlp"
            self.embedder = Embedder(width, count) if is_mlp else FeatureLayer(count, width)
        if isinstance(architecture, PairsConfig):
            self.pair_maker = TableMaker(USUAL_PAIR, (1 + architecture.layers) * width)
        elif architecture.pair_hops:
            self.pair_embedding = nn.Parameter(torch.randn(kinds, width) * TABLE_SCALE)
        self.layers = nn.ModuleList(
            MixerLayer(architecture, kinds, architecture.both_directions and index % 2 == 1)
            for index in range(architecture.layers)
        )
        self.readout = _readout(architecture, lattice)

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint, backend: str = "auto") -> "Network":
        network = cls(checkpoint.architecture, checkpoint.lattice, backend)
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
            kernels = choose_kernels(self.backend, device)
            self._kernels[device] = self.adapt_kernels(kernels) if self.adapt_kernels else kernels
        return self._kernels[device]

    def forward(self, defects: Defects, prefixes: Tensor | None = None) -> Tensor:
        """A pooled readout also answers for each row range of `prefixes`, after the shots."""
        return self.read_out(self.encode(defects), defects, prefixes)

    def read_out(self, hidden: Tensor, defects: Defects, prefixes: Tensor | None = None) -> Tensor:
        kernels = self.kernels(defects.features.device)
        logits = self.readout(hidden, defects, kernels) * (1.0 - 2.0 * defects.gauge)
        if prefixes is None:
            return logits
        assert isinstance(self.readout, PooledReadout)
        return torch.cat([logits, self.readout.of_means(span_means(hidden, prefixes))])

    def link_scores(self, defects: Defects) -> Tensor:
        """Of a general network: all that an exact matching needs."""
        assert isinstance(self.readout, GeneralReadout)
        kernels = self.kernels(defects.features.device)
        return self.readout.link_scores(self.encode(defects), defects, kernels)

    def encode(self, defects: Defects) -> Tensor:
        kernels = self.kernels(defects.features.device)
        tables: Sequence[Tensor | None] = [None] * len(self.layers)
        embedding: Tensor | None
        if isinstance(self.architecture, PairsConfig):
            made = self.pair_maker(defects.pair_features)
            embedding, *tables = map(Tensor.contiguous, made.chunk(1 + len(tables), dim=1))
        else:
            embedding = self.pair_embedding if self.architecture.pair_hops else None
        parts = [self.embedder(defects.features).float()] if self.architecture.num_features else []
        parts += [] if embedding is None else [kernels.pair_sums(embedding, defects)]
        hidden = sum(parts[1:], parts[0])
        for layer, table in zip(self.layers, tables, strict=True):
            hidden = layer(hidden, defects, kernels, table)
        return hidden


def _readout(architecture: Architecture, lattice: Lattice | None) -> nn.Module:
    if isinstance(architecture, PairsConfig):
        return GeneralReadout(architecture)
    assert lattice is not None
    observables = lattice.layout.num_observables
    if architecture.readout == "pairing":
        return PairingReadout(architecture, lattice.tables, observables)
    if architecture.readout == "parity":
        return ParityReadout(architecture.width, observables)
    return PooledReadout(
        architecture.width, observables, architecture.readout, architecture.dropout
    )
