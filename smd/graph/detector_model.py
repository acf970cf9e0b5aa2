"""The owner of a detector error model."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import stim
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from smd.data.limits import TooLargeError
from smd.graph._reader import Program
from smd.graph.coordinates import detector_coordinates
from smd.graph.error_model import ErrorModel
from smd.graph.heralds import Heralds, find_heralds
from smd.graph.instructions import Instructions, Repricer
from smd.graph.loops import with_short_loops
from smd.graph.matching_graph import MatchingGraph
from smd.graph.problem import Parities, Problem
from smd.graph.reader import read
from smd.graph.split import SplitModel, UnmatchableError, adjacency, split_model

_TURNS_TO_JUDGE = 8
DETECTORS_OF_A_SMALL_PATCH = 20  # on which a search is quick, however far it looks


class DetectorModel:
    """Parses a model once, and makes each view of it when that is first asked for."""

    _COMPILED: ClassVar[tuple[str, ...]] = ("program",)  # Such views do not pickle.

    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        self.dem = dem

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in self._COMPILED}

    @cached_property
    def program(self) -> Program:
        return read(self.dem, to_unroll=False)

    @cached_property
    def problem(self) -> Problem:
        """Its error mechanisms, with those of one effect merged."""
        return Problem.from_model(ErrorModel.from_dem(self.program))

    @cached_property
    def instructions(self) -> Instructions:
        return Instructions.of(self.program)

    @cached_property
    def repricer(self) -> Repricer:
        """From priors by shot to the costs of `problem`."""
        return Repricer(self.instructions, self.problem)

    @cached_property
    def may_have_heralds(self) -> bool:
        return bool(find_heralds(self.shortened.problem.model).any())

    @cached_property
    def heralds(self) -> Heralds | None:
        if not self.may_have_heralds:
            return None
        # In a small patch a detector may pass for one by chance.
        found = find_heralds(self.instructions.model, strict=self._lies_in_small_patch)
        return Heralds(self.instructions, found) if found.any() and not found.all() else None

    @cached_property
    def split(self) -> SplitModel:
        """Raises UnmatchableError if some error is no sum of edges."""
        return split_model(self.program)

    @cached_property
    def graph(self) -> MatchingGraph | None:
        """None unless it `is_matchable`."""
        if not self.is_matchable:
            return None
        try:
            return MatchingGraph.from_dem(self.dem, decoder="", resplit=True, parsed=self.program)
        except UnmatchableError:
            return None

    @cached_property
    def is_matchable(self) -> bool:
        """Whether its errors split into edges at no great loss, to judge by a few turns of a loop.

        A small patch has no distance to make up for a misleading edge.
        """
        short = self.shortened
        try:
            split = short.split
        except UnmatchableError:
            return False
        if not split.faithful or not short._lies_in_small_patch.any():
            return split.faithful
        ends = split.edge_ends[split.misleading_edges, 0]
        return not np.append(short._lies_in_small_patch, short.is_small)[ends].any()

    @cached_property
    def is_small(self) -> bool:
        """Whether it is made of small patches alone."""
        return bool(self.shortened._lies_in_small_patch.all())

    @cached_property
    def matching_gives_gaps(self) -> bool:
        """Whether gaps may rest on its edges. If not, they take a search."""
        if self.is_small or not self.is_matchable:
            return False
        return not self.shortened.split.misleading_edges.any()

    @cached_property
    def _lies_in_small_patch(self) -> NDArray[np.bool_]:
        """For each detector. A patch is those that errors join."""
        fired = self.problem.detectors
        firsts = np.repeat(fired.indices[fired.indptr[:-1]], np.diff(fired.indptr))
        joined = adjacency(np.column_stack([firsts, fired.indices]), fired.shape[1])
        patches = connected_components(joined, directed=False)[1]
        return np.bincount(patches)[patches] <= DETECTORS_OF_A_SMALL_PATCH

    @cached_property
    def parities(self) -> Parities | None:
        """None if errors explain every shot, or the model is too long to tell."""
        if not self.shortened.problem.conserved.nnz:
            return None
        try:
            return self.problem.parities
        except TooLargeError:
            return None

    @property
    def shortened(self) -> Self:
        """With only a few iterations of each loop."""
        return self._shortened_copy or self

    @cached_property
    def _shortened_copy(self) -> Self | None:
        short = with_short_loops(self.dem, _TURNS_TO_JUDGE)
        return None if short is self.dem else type(self)(short)

    @cached_property
    def coordinates(self) -> NDArray[np.float64]:
        return detector_coordinates(self.program)

    @cached_property
    def detector_rounds(self) -> NDArray[np.int64]:
        """By time coordinate. With none, a round is as long as a turn of the first loop."""
        return self.program.rounds().astype(np.int64)

    @cached_property
    def num_rounds(self) -> int:
        """Of a memory experiment, whose final readout adds one time slice."""
        return max(1, int(self.detector_rounds.max(initial=0)))
