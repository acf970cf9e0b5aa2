"""A detector error model in each of the forms that networks read."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from smd.engine.core_graph import CoreGraph, core_graphs
from smd.engine.defects import DefectReader
from smd.graph.detector_model import DetectorModel
from smd.graph.edges import Edges, edges_of
from smd.graph.neighbourhoods import Neighbourhoods, neighbourhoods_of, soft_neighbourhoods
from smd.graph.split import UnmatchableError
from smd.model.checkpoint import Checkpoint
from smd.model.lattice.alignment import align
from smd.model.lattice.layout import Survey, survey
from smd.model.lattice.neighbourhoods import (
    lattice_features,
    lattice_neighbourhoods,
    paper_features,
)
from smd.model.sites import site_features


class ModelViews(DetectorModel):
    """Adds the views that networks read."""

    _COMPILED = (*DetectorModel._COMPILED, "general_reader", "_mamba_reader", "core_graphs")

    @cached_property
    def survey(self) -> Survey:
        return survey(self.dem)

    @cached_property
    def core_graphs(self) -> list[CoreGraph]:
        return core_graphs(self.general_reader.tables)

    @cached_property
    def general_reader(self) -> DefectReader:
        if not self.dem.num_detectors or not self.dem.num_observables:
            raise ValueError(
                "The neural decoder needs detectors and observables. "
                "Add DETECTOR and OBSERVABLE_INCLUDE instructions to the circuit."
            )
        try:
            return DefectReader(self._neighbourhoods())
        except UnmatchableError as error:
            raise UnmatchableError(f"The general network cannot take this model. {error}") from None

    def _neighbourhoods(self) -> Neighbourhoods:
        return neighbourhoods_of(self.dem, lambda: self.split)

    @cached_property
    def _mamba_reader(self) -> DefectReader:
        tables = self.general_reader.tables
        try:
            return DefectReader(tables, paper_features(self.survey, tables.reading))
        except ValueError:  # The model has no lattice.
            return DefectReader(tables, paper_features(None, tables.reading))

    def reader_for(self, network: Checkpoint) -> DefectReader:
        """Raises LayoutMismatch if `network` is for another lattice."""
        if network.architecture.sites:
            general, count = self.general_reader.tables, network.architecture.num_features
            own = self.coordinates, self.detector_rounds, general.reading
            return DefectReader(general, site_features(network.provenance.sites, count, *own))
        if network.lattice is None:
            return self._mamba_reader if network.architecture.num_features else self.general_reader
        architecture, tables = network.architecture, network.lattice.tables
        alignment = align(self.survey.layout, network.lattice.layout)
        return DefectReader(
            lattice_neighbourhoods(self.survey, alignment, tables, architecture.window),
            lattice_features(self.survey, tables, architecture, network.provenance.firing_rates),
        )


class SoftModelViews(ModelViews):
    """Of a model in which the odds of some edges differ by shot. Set `soft_edges` first."""

    soft_edges: NDArray[np.intp]

    @cached_property
    def edges(self) -> Edges:
        return edges_of(self.split, may_reorder=True)

    def _neighbourhoods(self) -> Neighbourhoods:
        tables = soft_neighbourhoods(self.edges, self.soft_edges)
        return replace(tables, faithful=self.split.faithful)
