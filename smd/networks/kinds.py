"""From a checkpoint to the torch module of its kind, and to the reader that feeds it."""

from collections.abc import Iterable

import stim

from smd.engine.defects import DefectReader
from smd.engine.views import ModelViews
from smd.model.checkpoint import Checkpoint
from smd.networks.base import Network
from smd.networks.custom.module import ModelChoice, loaded_custom
from smd.networks.custom.reader import SyndromeReader
from smd.networks.mamba.batch import LeanReader
from smd.networks.mamba.module import MambaNetwork
from smd.networks.pairs.batch import HeraldReader
from smd.networks.pairs.module import PairsNetwork
from smd.networks.tanner.module import TannerNetwork

Reader = DefectReader | LeanReader | HeraldReader | SyndromeReader


def network_of(
    checkpoint: Checkpoint,
    backend: str = "auto",
    model: ModelChoice = None,
    dems: Iterable[stim.DetectorErrorModel] = (),
) -> Network:
    """With its weights, in eval mode. `model` and `dems` are for a model of one's own."""
    network: Network
    match checkpoint.kind:
        case "custom":
            return loaded_custom(checkpoint, backend, model, dems)
        case "tanner":
            network = TannerNetwork(checkpoint.architecture)
        case "pairs":
            network = PairsNetwork(checkpoint.architecture, backend)
        case _:
            assert checkpoint.lattice is not None
            network = MambaNetwork(checkpoint.architecture, checkpoint.lattice, backend)
    network.load(checkpoint.weights)
    return network.eval()


def reader_of(model: ModelViews, network: Checkpoint) -> Reader:
    """Builds what `network` reads, and no more. Raises LayoutMismatch for another lattice."""
    config = network.architecture
    if network.kind == "custom" and config.graphs:
        return SyndromeReader(model)
    if config.reads_heralds and model.without_heralds:
        return HeraldReader(model)
    return LeanReader(model, network) if config.reads_rows_alone else model.reader_for(network)
