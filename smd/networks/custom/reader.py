"""Shots in their error model's own terms, for a model of one's own that has no lattice."""

import contextlib
import hashlib
import warnings
from dataclasses import replace

import numpy as np
import stim
from scipy import sparse

from smd.data.bits import Bits, unpack
from smd.engine.views import ModelViews
from smd.model.checkpoint import Checkpoint
from smd.networks.mamba.batch import RowReader, Rows


class SyndromeReader:
    """Reads one error model in its own terms: on its own lattice, or with none, as one slice."""

    def __init__(self, model: ModelViews) -> None:
        self.model, self.num_detectors = model, model.dem.num_detectors
        self._key, self._on_lattice = model_key(model.dem), None
        with contextlib.suppress(ValueError):
            self._on_lattice = RowReader(model.survey, None)

    def read(self, shots: Bits) -> Rows:
        if self._on_lattice is not None:
            return replace(self._on_lattice.read(shots), model_key=self._key)
        fired = unpack(shots, self.num_detectors)
        sizes, detectors = np.count_nonzero(fired, axis=1), np.nonzero(fired)[1]
        return Rows.of(
            np.zeros(0, np.int32),
            offsets=np.append(0, sizes.cumsum()).astype(np.int32),
            positions=detectors.astype(np.int32),
            features=np.ones((len(detectors), 1), np.float32),  # Input masking draws on it.
            gauge=np.zeros((len(shots), self.model.dem.num_observables), np.uint8),
            longest_shot=int(sizes.max(initial=0)),
            slices=1,
            sites=self.num_detectors,
            cells=np.arange(self.num_detectors, dtype=np.int32),
            model_key=self._key,
        )


def model_key(dem: stim.DetectorErrorModel) -> int:
    return int.from_bytes(hashlib.sha256(str(dem).encode()).digest()[:7])


def graph_key(model: ModelViews) -> str:
    """Equal for models whose errors have the same effects, whatever their rates and order."""
    errors = model.instructions.model
    effects = sparse.hstack([errors.detectors, errors.observables], format="lil").rows
    return hashlib.sha256(repr((errors.num_detectors, sorted(effects))).encode()).hexdigest()[:12]


def warn_of_another_graph(model: ModelViews, network: Checkpoint) -> None:
    if network.custom and network.custom.graphs and graph_key(model) not in network.custom.graphs:
        warnings.warn(
            f"{network.custom.name} was trained on another Tanner graph ({network.provenance.data}"
            "). It decodes this one only if no weight belongs to a certain detector or error.",
            stacklevel=2,
        )
