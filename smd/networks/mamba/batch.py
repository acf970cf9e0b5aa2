"""The paper's 13 features of each defect, read with no search for links or neighbours."""

import contextlib
import hashlib
import warnings
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits, packed_width, unpack
from smd.engine.changes import ChangedEdges
from smd.engine.defects import DefectReader
from smd.engine.views import ModelViews
from smd.graph.neighbourhoods import Neighbourhoods
from smd.kernels.batch import Defects
from smd.matching.graph import LABEL_BITS
from smd.model.checkpoint import Checkpoint, Lattice
from smd.model.lattice.alignment import align
from smd.model.lattice.layout import Survey
from smd.model.lattice.tables import site_features, site_neighbours
from smd.networks.mamba._features import fill_rows
from smd.networks.mamba.config import FEATURE_COUNTS

_MOST_ENTRIES = 2**31 - 1


@dataclass(frozen=True)
class Rows(Defects):
    """Defects with no pairs and no links. A position is time slice * sites + site."""

    slices: int
    sites: int
    cells: Any  # (detectors,): the position of each
    model_key: int  # for a network that is built for each error model; else 0

    @classmethod
    def of(cls, blank: Any, **given: Any) -> "Rows":
        """`blank`, an empty array, stands for each array that is not given."""
        rest = {field.name: 0 if field.type is int else blank for field in fields(cls)}
        return cls(**rest | given)


class RowReader:
    """Turns the shots of one error model into `Rows`: on its own lattice, or on a checkpoint's."""

    def __init__(self, model: Survey, lattice: Lattice | None) -> None:
        self.layout = layout = model.layout if lattice is None else lattice.layout
        sites: np.ndarray = model.detector_sites
        self.gauge: np.ndarray = np.zeros((len(layout.sites), layout.num_observables), np.uint8)
        if lattice is None:
            self._tables = site_features(layout), site_neighbours(layout)
        else:
            alignment = align(model.layout, layout)
            sites, self.gauge = alignment.sites[sites], alignment.gauge
            self._tables = lattice.tables.site_features, lattice.tables.site_neighbours
        self._slices, self.num_detectors = model.layout.num_slices, len(sites)
        if self._slices * len(layout.sites) > _MOST_ENTRIES:
            raise ValueError("The model has over 2 billion pairs of a site and a round. Use fewer.")
        self.position_of = (model.detector_rounds * len(layout.sites) + sites).astype(np.int32)

    def read(self, shots: Bits) -> Rows:
        """The defects of bit-packed shots, as numpy arrays."""
        if shots.shape[1:] != (width := packed_width(self.num_detectors),):
            raise ValueError(f"Expected rows of {width} bytes, but got {shots.shape}.")
        shots = np.ascontiguousarray(shots)
        if (most := int(np.bitwise_count(shots).sum())) > _MOST_ENTRIES:
            raise ValueError("A batch holds over 2 billion defects. Use a smaller one.")
        offsets, cells = np.zeros(len(shots) + 1, np.int32), np.empty(most, np.int32)
        features = np.empty((most, FEATURE_COUNTS["paper"]), np.float32)
        fill_rows(shots, self.position_of, *self._tables, self._slices, offsets, cells, features)
        count = offsets[-1]  # Fewer, if the padding of a row has a bit set.
        gauge = np.zeros((len(shots), self.gauge.shape[1]), np.uint8)
        if self.gauge.any():
            flips = np.pad(self.gauge[cells[:count] % len(self.gauge)], ((1, 0), (0, 0)))
            so_far = np.bitwise_xor.accumulate(flips)
            gauge = so_far[offsets[1:]] ^ so_far[offsets[:-1]]
        return Rows.of(
            np.zeros(0, np.int32),
            offsets=offsets,
            positions=cells[:count],
            features=features[:count],
            gauge=gauge,
            longest_shot=int(np.diff(offsets).max(initial=0)),
            slices=self._slices,
            sites=len(self.gauge),
            cells=self.position_of,
        )


class LeanReader(RowReader):
    """Stands in for the `DefectReader` of a network that reads the 13 features alone."""

    def __init__(self, model: ModelViews, network: Checkpoint) -> None:
        super().__init__(model.survey, network.lattice)
        self._model, self._network = model, network

    @cached_property
    def _whole(self) -> DefectReader:
        return self._model.reader_for(self._network)

    @property
    def tables(self) -> Neighbourhoods:
        return self._whole.tables

    def prior_logits(self, shots: Bits) -> NDArray[np.float64]:
        return self._whole.prior_logits(shots)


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


class HeraldReader:
    """Stands in for the `DefectReader` of a model whose heralds become priors by shot."""

    def __init__(self, model: ModelViews) -> None:
        assert model.heralds is not None and model.without_heralds is not None
        if model.dem.num_observables > LABEL_BITS:
            raise ValueError(
                f"Training with heralds takes up to {LABEL_BITS} observables. Use fewer."
            )
        self._heralds, self._inner = model.heralds, model.without_heralds
        self._reader = self._inner.general_reader
        self.tables, self.num_detectors = self._reader.tables, model.dem.num_detectors

    def read(self, shots: Bits) -> Defects:
        shots, changes, flips = self._changed(shots)
        defects = self._reader.read(shots, changes)
        return replace(defects, gauge=defects.gauge ^ flips)

    def prior_logits(self, shots: Bits) -> NDArray[np.float64]:
        shots, changes, flips = self._changed(shots)
        return self._reader.prior_logits(shots, changes) * np.where(flips, -1, 1)

    def _changed(self, shots: Bits) -> tuple[Bits, ChangedEdges, Bits]:
        shots, priors, flips = self._inner.instructions.folded(*self._heralds.read(shots))
        none = np.zeros((len(shots), self.tables.num_observables), np.uint8)
        return shots, self._inner.edge_changes.of(priors), none if flips is None else flips


Reader = DefectReader | LeanReader | HeraldReader | SyndromeReader


def reads_rows_alone(network: Checkpoint) -> bool:
    return network.architecture.reads_rows_alone


def warn_of_another_graph(model: ModelViews, network: Checkpoint) -> None:
    if network.custom and network.custom.graphs and graph_key(model) not in network.custom.graphs:
        warnings.warn(
            f"{network.custom.name} was trained on another Tanner graph ({network.provenance.data}"
            "). It decodes this one only if no weight belongs to a certain detector or error.",
            stacklevel=2,
        )


def reader_of(model: ModelViews, network: Checkpoint) -> Reader:
    """Builds what `network` reads, and no more. Raises LayoutMismatch for another lattice."""
    if network.custom and network.lattice is None:
        return SyndromeReader(model)
    if network.architecture.reads_heralds and model.without_heralds:
        return HeraldReader(model)
    return LeanReader(model, network) if reads_rows_alone(network) else model.reader_for(network)
