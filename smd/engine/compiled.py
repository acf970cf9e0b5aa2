"""Runs checkpoints in compiled code, with no torch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.engine import _native
from smd.engine.defects import DefectReader
from smd.engine.weights import LANES, engine_weights
from smd.model.checkpoint import Checkpoint
from smd.networks.mamba.config import Architecture


def engine_runs(architecture: object) -> bool:
    if not isinstance(architecture, Architecture):
        return False
    widths = architecture.width, architecture.gate_width, architecture.link_width
    return all(width % LANES == 0 for width in widths)


class Engine:
    """Networks that share their tables, and so one pass of feature extraction."""

    def __init__(self, reader: DefectReader, members: Sequence[Checkpoint], threads: int) -> None:
        self.reader, self._threads = reader, threads
        sizes = [member.architecture for member in members]
        self.sums_pairings = bool(sizes) and all(one.readout == "pairing" for one in sizes)
        # A scan, or the paper's count of a site's defects, looks back without end.
        self.is_local = not any(one.scan or one.features == "paper" for one in sizes)
        weights = [engine_weights(member, reader.tables) for member in members]
        self.native = _native.Networks(reader.native, weights)

    def add_logits(self, shots: Bits, total: NDArray[np.float64]) -> None:
        """Add every member's logits for checked, bit-packed shots to `total`."""
        self.native.add_logits(shots, self._threads, total)

    def link_scores(self, shots: Bits) -> NDArray[np.float32]:
        """The first member's score for each link of `reader.read(shots)`."""
        return self.native.link_scores(shots)
