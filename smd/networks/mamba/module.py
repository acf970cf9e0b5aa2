"""The Sparse Mamba Decoder: embedder, mixer layers and readout over packed defects."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from smd.kernels.batch import Defects
from smd.model.checkpoint import Lattice
from smd.networks.base import Network, Role
from smd.networks.kernels.backends import choose_kernels
from smd.networks.kernels.packing import span_means
from smd.networks.kernels.twin import TorchKernels
from smd.networks.mamba.config import Architecture, MambaConfig
from smd.networks.mamba.layers import Embedder, FeatureLayer
from smd.networks.mamba.mixer import TABLE_SCALE, MixerLayer
from smd.networks.mamba.readouts import PairingReadout, ParityReadout, PooledReadout
from smd.networks.mamba.roles import mixer_role


class MixerNetwork(Network):
    """Maps `Defects` of torch tensors to (shots, observables) logits that each flipped.

    A subclass adds its tables of pairs, its `layers` and its `readout`, in that order.
    """

    layers: nn.ModuleList
    readout: nn.Module

    def __init__(self, architecture: Architecture, backend: str) -> None:
        super().__init__()
        self.architecture, self.backend = architecture, backend
        self.adapt_kernels: Callable[[TorchKernels], TorchKernels] | None = None
        self._kernels: dict[torch.device, TorchKernels] = {}
        if count := architecture.num_features:
            width, is_mlp = architecture.width, architecture.embedder == "mlp"
            self.embedder = Embedder(width, count) if is_mlp else FeatureLayer(count, width)

    def pair_tables(self, defects: Defects) -> Sequence[Tensor | None]:
        """The embedding's, and then that of each layer which has none of its own."""
        raise NotImplementedError

    def kernels(self, device: torch.device) -> TorchKernels:
        if device not in self._kernels:
            kernels = choose_kernels(self.backend, device)
            self._kernels[device] = self.adapt_kernels(kernels) if self.adapt_kernels else kernels
        return self._kernels[device]

    def role(self, name: str, weight: Tensor) -> Role:
        return mixer_role(name, weight)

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

    def encode(self, defects: Defects) -> Tensor:
        kernels = self.kernels(defects.features.device)
        embedding, *tables = self.pair_tables(defects)
        parts = [self.embedder(defects.features).float()] if self.architecture.num_features else []
        parts += [] if embedding is None else [kernels.pair_sums(embedding, defects)]
        hidden = sum(parts[1:], parts[0])
        for layer, table in zip(self.layers, tables, strict=True):
            hidden = layer(hidden, defects, kernels, table)
        return hidden


class MambaNetwork(MixerNetwork):
    """The paper's network, or a variant with tables of pairs for one lattice."""

    def __init__(self, config: MambaConfig, lattice: Lattice, backend: str = "auto") -> None:
        super().__init__(config, backend)
        kinds = lattice.tables.num_pair_kinds
        if config.pair_hops:
            self.pair_embedding = nn.Parameter(torch.randn(kinds, config.width) * TABLE_SCALE)
        self.layers = mixer_layers(config, kinds)
        self.readout = _readout(config, lattice)

    def pair_tables(self, defects: Defects) -> Sequence[Tensor | None]:
        embedding = self.pair_embedding if self.architecture.pair_hops else None
        return [embedding, *[None] * len(self.layers)]


def mixer_layers(architecture: Architecture, num_pair_kinds: int) -> nn.ModuleList:
    return nn.ModuleList(
        MixerLayer(architecture, num_pair_kinds, architecture.both_directions and index % 2 == 1)
        for index in range(architecture.layers)
    )


def _readout(architecture: Architecture, lattice: Lattice) -> nn.Module:
    observables = lattice.layout.num_observables
    if architecture.readout == "pairing":
        return PairingReadout(architecture, lattice.tables, observables)
    if architecture.readout == "parity":
        return ParityReadout(architecture.width, observables)
    return PooledReadout(
        architecture.width, observables, architecture.readout, architecture.dropout
    )
