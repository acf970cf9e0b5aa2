"""A checkpoint's weights in the form of native/weights.h."""

import numpy as np
from numpy.typing import NDArray

from smd.graph.neighbourhoods import Neighbourhoods, unraised_shares
from smd.model.architecture import FEATURE_COUNTS, MAKER_WIDTH, link_columns
from smd.model.checkpoint import Checkpoint, Lattice

LANES = 16
Arrays = dict[str, np.ndarray]


def engine_weights(checkpoint: Checkpoint, model: Neighbourhoods) -> Arrays:
    architecture = checkpoint.architecture
    width, gates = architecture.width, architecture.gate_width
    if checkpoint.lattice is None:
        arrays = _made_tables(checkpoint, model)
    else:
        arrays = _stored_tables(checkpoint, checkpoint.lattice)
    arrays["ends"] = _weight(checkpoint, "readout.ends", 2 * architecture.link_width, width).T
    for index in range(architecture.layers):
        layer = f"layers.{index}"
        gate_in = _weight(checkpoint, f"{layer}.gate_in", 2 * gates, width)
        arrays |= {
            f"pair_value.{index}": _weight(checkpoint, f"{layer}.pair_value", width, width).T,
            f"gate_in.{index}": (gate_in * _weight(checkpoint, f"{layer}.gate_gain", width)).T,
            f"gate_out.{index}": _weight(checkpoint, f"{layer}.gate_out", width, gates).T,
        }
    return {name: _aligned(array) for name, array in arrays.items()}


def _made_tables(checkpoint: Checkpoint, model: Neighbourhoods) -> Arrays:
    def made(maker: str, features: np.ndarray, columns: dict[str, int]) -> Arrays:
        rows, sizes = features, [MAKER_WIDTH, MAKER_WIDTH, sum(columns.values())]
        for layer, size in enumerate(sizes):
            weight = _weight(checkpoint, f"{maker}.{2 * layer}.weight", size, rows.shape[1])
            rows = np.maximum(rows, 0) if layer else rows
            rows = rows @ weight.T + _weight(checkpoint, f"{maker}.{2 * layer}.bias", size)
        cuts = np.cumsum(list(columns.values()))[:-1]
        return dict(zip(columns, np.split(rows, cuts, axis=1), strict=True))

    architecture = checkpoint.architecture
    names = ["pair_embedding", *(f"pair_table.{index}" for index in range(architecture.layers))]
    arrays = made("pair_maker", model.pair_features, dict.fromkeys(names, architecture.width))
    arrays |= made("readout.link_maker", model.link_features, link_columns(architecture))
    shares = unraised_shares(model.link_features)
    arrays["link_bias"] += np.log(shares)
    arrays["link_scales"] = np.exp(arrays["link_scales"])
    arrays["link_scales"][:, :2] /= shares
    return arrays | {"embedder": np.zeros(0), "undetected": model.undetected}


def _stored_tables(checkpoint: Checkpoint, lattice: Lattice) -> Arrays:
    architecture, tables = checkpoint.architecture, lattice.tables
    width, kinds = architecture.width, tables.num_pair_kinds
    # Each defect is its own neighbour exactly once, so its site's row can carry the bias.
    pair_embedding = _weight(checkpoint, "pair_embedding", kinds, width).copy()
    pair_embedding[len(tables.pair_keys) :] += _weight(checkpoint, "embedder.bias", width)
    features, link_width = FEATURE_COUNTS[architecture.features], 2 * architecture.link_width
    return {
        "embedder": _weight(checkpoint, "embedder.weight", width, features).T,
        "pair_embedding": pair_embedding,
        "link_table": _weight(checkpoint, "readout.link_table", len(tables.link_keys), link_width),
        "link_bias": _weight(checkpoint, "readout.link_bias", len(tables.link_priors)),
        "undetected": _weight(checkpoint, "readout.undetected", lattice.layout.num_observables),
        **{
            f"pair_table.{index}": _weight(checkpoint, f"layers.{index}.pair_table", kinds, width)
            for index in range(architecture.layers)
        },
    }


def _weight(checkpoint: Checkpoint, name: str, *shape: int) -> np.ndarray:
    """Its shape is checked here, as C++ cannot."""
    found = checkpoint.weights.get(name)
    if found is None or found.shape != shape:
        raise ValueError(
            f"The checkpoint's {name} does not match its architecture. Copy or train it again."
        )
    return found


def _aligned(array: np.ndarray) -> NDArray[np.float32]:
    """A float32 copy that starts on a cache line."""
    memory = np.empty(array.size + LANES, np.float32)
    start = -memory.ctypes.data % 64 // 4
    copy = memory[start : start + array.size].reshape(array.shape)
    copy[...] = array
    return copy
