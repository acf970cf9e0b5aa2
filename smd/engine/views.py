"""A detector error model in each of the forms that networks read."""

from functools import cached_property
from typing import Self

from smd.engine.changes import EdgeChanges
from smd.engine.core_graph import CoreGraph, core_graphs
from smd.engine.defects import DefectReader
from smd.graph.detector_model import DetectorModel
from smd.graph.neighbourhoods import neighbourhoods_of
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

    _COMPILED = (
        *DetectorModel._COMPILED,
        *("general_reader", "_mamba_reader", "core_graphs", "edge_changes"),
    )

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
            return DefectReader(neighbourhoods_of(self.dem, lambda: self.split))
        except UnmatchableError as error:
            raise UnmatchableError(f"The general network cannot take this model. {error}") from None

    @cached_property
    def edge_changes(self) -> EdgeChanges:
        return EdgeChanges(self.split, self.general_reader.tables)

    @cached_property
    def without_heralds(self) -> Self | None:
        """The model that `heralds` lead to, if there are any and it can be matched."""
        if self.heralds is None:
            return None
        inner = type(self)(self.heralds.dem)
        return inner if inner.is_matchable else None

    @cached_property
    def _mamba_reader(self) -> DefectReader:
        tables = self.general_reader.tables
        try:
            return DefectReader(tables, paper_features(self.survey, tables.reading))
        except ValueError:  # The model has no lattice.
            return DefectReader(tables, paper_features(None, tables.reading))

    def reader_for(self, network: Checkpoint) -> DefectReader:
        """Raises LayoutMismatch if `network` is for another lattice."""
        architecture = network.architecture
        if network.kind == "pairs":
            if not architecture.sites:
                return self._mamba_reader if architecture.num_features else self.general_reader
            general, count = self.general_reader.tables, architecture.num_features
            own = self.coordinates, self.detector_rounds, general.reading
            return DefectReader(general, site_features(network.provenance.sites, count, *own))
        assert network.lattice is not None
        tables, rates = network.lattice.tables, network.provenance.firing_rates
        alignment = align(self.survey.layout, network.lattice.layout)
        return DefectReader(
            lattice_neighbourhoods(self.survey, alignment, tables, architecture.window),
            lattice_features(self.survey, tables, architecture.features, rates),
        )
