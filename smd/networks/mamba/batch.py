"""The paper's 13 features of each defect, read with no search for links or neighbours."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits, packed_width
from smd.engine.defects import DefectReader
from smd.engine.views import ModelViews
from smd.graph.neighbourhoods import Neighbourhoods
from smd.kernels.batch import Defects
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
