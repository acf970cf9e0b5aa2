"""Runs default-architecture checkpoints in compiled code, with no torch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.model import _native
from smd.model.architecture import FEATURE_COUNTS, Architecture
from smd.model.checkpoint import Checkpoint
from smd.model.defects import DefectReader

_LANES = 16


def engine_runs(architecture: Architecture) -> bool:
    widths = architecture.width, architecture.gate_width, architecture.link_width
    return (
        (architecture.readout, architecture.embedder) == ("pairing", "linear")
        and architecture.features == "relative"
        and architecture.pair_hops > 0
        and not architecture.scan
        and all(width % _LANES == 0 for width in widths)
    )


class Engine:
    """Networks that share their tables, and so one pass of feature extraction."""

    def __init__(self, reader: DefectReader, members: Sequence[Checkpoint], threads: int) -> None:
        self.reader, self._threads = reader, threads
        self._native = _native.Engine(reader.native, [_arrays(member) for member in members])

    def add_logits(self, shots: Bits, total: NDArray[np.float64]) -> None:
        """Add every member's logits for checked, bit-packed shots to `total`."""
        self._native.add_logits(shots, self._threads, total)

    def link_scores(self, shots: Bits) -> NDArray[np.float32]:
        """The first member's score for each link of `reader.read(shots)`."""
        return self._native.link_scores(shots)

    def stream(self) -> _native.Stream:
        return _native.Stream(self._native)


def _arrays(checkpoint: Checkpoint) -> list[np.ndarray]:
    """The weights in the order and form of engine.h. Their shapes are checked, as C++ cannot."""
    architecture, tables = checkpoint.architecture, checkpoint.tables
    width, gates, kinds = architecture.width, architecture.gate_width, tables.num_pair_kinds

    def weight(name: str, *shape: int) -> np.ndarray:
        found = checkpoint.weights.get(name)
        if found is None or found.shape != shape:
            raise ValueError(
                f"The checkpoint's {name} does not match its architecture. Copy or train it again."
            )
        return found

    # Each defect is its own neighbour exactly once, so its site's row can carry the bias.
    pair_embedding = weight("pair_embedding", kinds, width).copy()
    pair_embedding[len(tables.pair_keys) :] += weight("embedder.bias", width)
    arrays = [
        weight("embedder.weight", width, FEATURE_COUNTS[architecture.features]).T,
        pair_embedding,
        weight("readout.link_table", len(tables.link_keys), 2 * architecture.link_width),
        weight("readout.link_bias", len(tables.link_priors)) + tables.link_priors,
        weight("readout.undetected", checkpoint.layout.num_observables),
        weight("readout.ends", 2 * architecture.link_width, width).T,
    ]
    for index in range(architecture.layers):
        layer = f"layers.{index}"
        arrays += [
            weight(f"{layer}.pair_value", width, width).T,
            weight(f"{layer}.pair_table", kinds, width),
            (weight(f"{layer}.gate_in", 2 * gates, width) * weight(f"{layer}.gate_gain", width)).T,
            weight(f"{layer}.gate_out", width, gates).T,
        ]
    return [_aligned(array) for array in arrays]


def _aligned(array: np.ndarray) -> NDArray[np.float32]:
    """A float32 copy that starts on a cache line."""
    memory = np.empty(array.size + _LANES, np.float32)
    start = -memory.ctypes.data % 64 // 4
    copy = memory[start : start + array.size].reshape(array.shape)
    copy[...] = array
    return copy
