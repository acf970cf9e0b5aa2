"""An error model in each of the forms that networks read."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import stim
from numpy.typing import NDArray

from smd.engine.defects import DefectReader
from smd.graph.coordinates import detector_coordinates
from smd.graph.edges import Edges, edges_of
from smd.graph.loops import shortened, with_short_loops
from smd.graph.neighbourhoods import Neighbourhoods, neighbourhoods_of, soft_neighbourhoods
from smd.graph.split import SplitModel, UnmatchableError, split_model
from smd.model.checkpoint import Checkpoint
from smd.model.lattice.alignment import align
from smd.model.lattice.layout import Survey, survey
from smd.model.lattice.neighbourhoods import (
    lattice_features,
    lattice_neighbourhoods,
    paper_features,
)
from smd.model.sites import site_features

_DETECTORS_IN_AN_UNTIMED_ROUND = 64
_TURNS_TO_JUDGE = 8


class ModelViews:
    """Each view is made when it is first asked for."""

    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        self.dem = dem

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.endswith("reader")}

    @cached_property
    def survey(self) -> Survey:
        return survey(self.dem)

    @cached_property
    def coordinates(self) -> NDArray[np.float64]:
        return detector_coordinates(self.dem)

    @cached_property
    def is_matchable(self) -> bool:
        """Whether its errors split into edges at no great loss."""
        try:
            return split_model(with_short_loops(self.dem, _TURNS_TO_JUDGE)).faithful
        except UnmatchableError:
            return False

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
        return neighbourhoods_of(self.dem)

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

    @cached_property
    def detector_rounds(self) -> NDArray[np.int64]:
        """By time coordinate. With none, a round is as long as a turn of the first loop."""
        times = self.coordinates[:, 2]
        if np.isfinite(times).all():
            return np.unique(np.round(times - times.min(initial=0), 3), return_inverse=True)[1]
        folds = shortened(self.dem, 1)[1]
        period = folds[0].period if folds else _DETECTORS_IN_AN_UNTIMED_ROUND
        return (np.arange(len(times)) + (-folds[0].start % period if folds else 0)) // period

    @cached_property
    def num_rounds(self) -> int:
        """Of a memory experiment, whose final readout adds one time slice."""
        return max(1, int(self.detector_rounds.max(initial=0)))


class SoftModelViews(ModelViews):
    """Of a model in which the odds of some edges differ by shot. Set `soft_edges` first."""

    soft_edges: NDArray[np.intp]

    @cached_property
    def _split(self) -> SplitModel:
        return split_model(self.dem)

    @cached_property
    def edges(self) -> Edges:
        return edges_of(self._split, may_reorder=True)

    def _neighbourhoods(self) -> Neighbourhoods:
        tables = soft_neighbourhoods(self.edges, self.soft_edges)
        return replace(tables, faithful=self._split.faithful)
