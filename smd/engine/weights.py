"""A checkpoint's weights in the form of native/weights.h."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smd.graph.neighbourhoods import Neighbourhoods, unraised_shares
from smd.model.checkpoint import Checkpoint
from smd.model.lattice.tables import Tables
from smd.networks.mamba.config import RESIDUAL_BLOCKS
from smd.networks.pairs.config import MAKER_GAIN, MAKER_WIDTH, link_columns, site_shapes

LANES = 16
Arrays = dict[str, Any]  # some fields of one of the classes below
Matrix = np.ndarray | None


class _Aligned:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(self, name, _aligned(value))


@dataclass
class Stage(_Aligned):
    gain: Matrix = None
    shift: Matrix = None
    gelu: bool = False
    relu: bool = False
    matrix: Matrix = None
    bias: Matrix = None


@dataclass
class Layer(_Aligned):
    pair_value: Matrix = None
    pair_table: Matrix = None
    gate_in: Matrix = None
    gate_out: Matrix = None
    scan_in: Matrix = None
    taps: Matrix = None
    taps_bias: Matrix = None
    scan_inputs: Matrix = None
    step: Matrix = None
    step_bias: Matrix = None
    decay: Matrix = None
    skip: Matrix = None
    scan_out: Matrix = None
    is_backward: bool = False


@dataclass
class Weights(_Aligned):
    embedder: Sequence[Stage]
    layers: Sequence[Layer]
    blocks: Sequence[Sequence[Stage]] = ()
    heads: Sequence[Sequence[Stage]] = ()
    pair_maker: Sequence[Stage] = ()
    link_maker: Sequence[Stage] = ()
    pair_embedding: Matrix = None
    undetected: Matrix = None
    ends: Matrix = None
    link_table: Matrix = None
    link_bias: Matrix = None
    belief_table: Matrix = None
    belief_bias: Matrix = None
    link_scales: Matrix = None
    link_gains: Matrix = None
    site_bias: Matrix = None
    parity: Matrix = None
    parity_bias: Matrix = None


def engine_weights(checkpoint: Checkpoint, model: Neighbourhoods) -> Weights:
    stored = _Stored(checkpoint, model)
    tables = stored.pair_tables()
    layers = [
        Layer(**stored.layer(index), pair_table=tables.get(f"layers.{index}.pair_table"))
        for index in range(checkpoint.architecture.layers)
    ]
    embedding = tables.get("pair_embedding")
    readout = stored.readout()
    return Weights(stored.embedder(), layers, pair_embedding=embedding, **readout, **stored.makers)


class _Stored:
    def __init__(self, checkpoint: Checkpoint, model: Neighbourhoods) -> None:
        self.checkpoint, self.model = checkpoint, model
        self.sizes, self.width = checkpoint.architecture, checkpoint.architecture.width
        self.makers: Arrays = {}  # the stages that `made` has used

    @property
    def tables(self) -> Tables:
        assert self.checkpoint.lattice is not None
        return self.checkpoint.lattice.tables

    def take(self, name: str, *shape: int) -> np.ndarray:
        """Its shape is checked here, as C++ cannot."""
        found = self.checkpoint.weights.get(name)
        if found is None or found.shape != shape:
            raise ValueError(
                f"The checkpoint's {name} does not match its architecture. Copy or train it again."
            )
        return found

    def linear(self, name: str, inputs: int, outputs: int) -> Arrays:
        matrix, bias = (
            self.take(f"{name}.weight", outputs, inputs),
            self.take(f"{name}.bias", outputs),
        )
        return {"matrix": _padded(matrix.T), "bias": _padded(bias[None])}

    def norm(self, name: str) -> Arrays:
        gain, shift = (self.take(f"{name}.{part}", self.width)[None] for part in ("weight", "bias"))
        return {"gain": gain, "shift": shift}

    def made(self, maker: str, features: np.ndarray, columns: dict[str, int]) -> Arrays:
        total = sum(columns.values())
        sizes = [features.shape[1], MAKER_WIDTH, MAKER_WIDTH, total]
        first, second, last = (self.linear(f"{maker}.{2 * n}", *sizes[n : n + 2]) for n in range(3))
        first["matrix"] = MAKER_GAIN * first["matrix"]
        first["bias"] = first["bias"] - self.take(f"{maker}.centre", sizes[0]) @ first["matrix"]
        scales = _padded(self.take(f"{maker}.scales", total)[None])
        last = {name: array * scales for name, array in last.items()}
        stages = [Stage(**first), Stage(relu=True, **second), Stage(relu=True, **last)]
        self.makers[maker.rpartition(".")[2]], rows = stages, features
        for stage in stages:
            rows = (np.maximum(rows, 0) if stage.relu else rows) @ stage.matrix + stage.bias
        rows = rows[:, :total]
        cuts = np.cumsum(list(columns.values()))[:-1]
        return dict(zip(columns, np.split(rows, cuts, axis=1), strict=True))

    def embedder(self) -> list[Stage]:
        count, width = self.sizes.num_features, self.width
        if not count:
            return []
        if self.sizes.embedder == "linear":
            return [Stage(**self.linear("embedder", count, width))]
        last = Stage(
            **self.norm("embedder.1"), gelu=True, **self.linear("embedder.3", width, width)
        )
        return [Stage(**self.linear("embedder.0", count, width)), last]

    def pair_tables(self) -> Arrays:
        names = ["pair_embedding", *(f"layers.{n}.pair_table" for n in range(self.sizes.layers))]
        if self.checkpoint.kind == "pairs":
            return self.made(
                "pair_maker", self.model.pair_features, dict.fromkeys(names, self.width)
            )
        kinds = self.tables.num_pair_kinds
        return {name: self.take(name, kinds, self.width) for name in names if self.sizes.pair_hops}

    def layer(self, index: int) -> Arrays:
        name, width, gates = f"layers.{index}", self.width, self.sizes.gate_width
        gate_in = self.take(f"{name}.gate_in", 2 * gates, width)
        arrays: Arrays = {
            "gate_in": (gate_in * self.take(f"{name}.gate_gain", width)).T,
            "gate_out": self.take(f"{name}.gate_out", width, gates).T,
        }
        if self.sizes.pair_hops:
            arrays["pair_value"] = self.take(f"{name}.pair_value", width, width).T
        if self.sizes.scan and self.sizes.both_directions and index % 2:
            arrays["is_backward"] = True
        return arrays | self.mamba(f"{name}.mamba") if self.sizes.scan else arrays

    def mamba(self, name: str) -> Arrays:
        width, state, taps = self.width, self.sizes.state, self.sizes.conv
        inner, rank = self.sizes.expand * width, math.ceil(width / 16)
        scan_in = self.take(f"{name}.in_proj.weight", 2 * inner, width)
        step = self.linear(f"{name}.dt_proj", rank, inner)
        arrays = {
            "scan_in": (scan_in * self.take(f"{name}_gain", width)).T,
            "taps": np.ones((1, inner)),
            "taps_bias": np.zeros((1, inner)),
            "scan_inputs": _padded(self.take(f"{name}.x_proj.weight", rank + 2 * state, inner).T),
            "step": step["matrix"],
            "step_bias": step["bias"],
            "decay": -np.exp(self.take(f"{name}.A_log", inner, state).T),
            "skip": self.take(f"{name}.D", inner)[None],
            "scan_out": self.take(f"{name}.out_proj.weight", width, inner).T,
        }
        if taps:
            arrays["taps"] = self.take(f"{name}.conv1d.weight", inner, 1, taps)[:, 0].T
            arrays["taps_bias"] = self.take(f"{name}.conv1d.bias", inner)[None]
        return arrays

    def readout(self) -> Arrays:
        kind, observables = self.sizes.readout, self.model.num_observables
        if kind == "pairing":
            ends = self.take("readout.ends", 2 * self.sizes.link_width, self.width)
            return {"ends": ends.T} | self.link_tables()
        if kind == "parity":
            head = self.linear("readout.head", self.width, observables)
            undetected = self.take("readout.undetected", observables)
            return {"parity": head["matrix"], "parity_bias": head["bias"], "undetected": undetected}
        if kind == "resblock":
            blocks = [self.mlp(f"blocks.{index}", self.width) for index in range(RESIDUAL_BLOCKS)]
            head = self.linear("readout.heads.0.1", self.width, observables)
            return {"blocks": blocks, "heads": [[Stage(**self.norm("readout.heads.0.0"), **head)]]}
        count, outputs = (observables, 1) if kind == "dual_mlp" else (1, observables)
        return {"heads": [self.mlp(f"heads.{index}", outputs) for index in range(count)]}

    def mlp(self, name: str, outputs: int) -> list[Stage]:
        stored, width = f"readout.{name}", self.width
        first = Stage(**self.norm(f"{stored}.0"), **self.linear(f"{stored}.1", width, width))
        return [first, Stage(gelu=True, **self.linear(f"{stored}.4", width, outputs))]

    def link_tables(self) -> Arrays:
        if self.checkpoint.kind == "mamba":
            tables, columns = self.tables, 2 * self.sizes.link_width
            return {
                "link_table": self.take("readout.link_table", len(tables.link_keys), columns),
                "link_bias": self.take("readout.link_bias", len(tables.link_priors)),
                "undetected": self.take("readout.undetected", self.model.num_observables),
            }
        features = self.model.link_features
        arrays = self.made("readout.link_maker", features, link_columns(self.sizes))
        shares = unraised_shares(features)
        arrays["link_bias"] += np.log(shares)
        arrays["link_scales"] = np.exp(arrays["link_scales"])
        arrays["link_scales"][:, :2] /= shares
        if self.sizes.sites:
            shapes, same = site_shapes(self.sizes), np.eye(self.sizes.sites, dtype=int)
            names = "readout.site_link_bias", "readout.lag_link_bias"
            own, shared = (self.take(name, *shapes[name]) for name in names)
            arrays["site_bias"] = (own + shared[same]).ravel()
        return arrays | {"undetected": self.model.undetected}


def _padded(matrix: np.ndarray) -> np.ndarray:
    """With whole vectors of columns."""
    return np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % LANES)))


def _aligned(array: np.ndarray) -> NDArray[np.float32]:
    """A float32 copy that starts on a cache line."""
    memory = np.empty(array.size + LANES, np.float32)
    start = -memory.ctypes.data % 64 // 4
    copy = memory[start : start + array.size].reshape(array.shape)
    copy[...] = array
    return copy
