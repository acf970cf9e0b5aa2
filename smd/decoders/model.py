"""A detector error model, with the views that several stages of a decoder share."""

from functools import cached_property

import numpy as np
from scipy import sparse

from smd.decoders.tesseract._engine import Tesseract
from smd.decoders.tesseract.options import PRESETS
from smd.decoders.tesseract.search import search_with
from smd.engine.views import ModelViews
from smd.graph.error_model import ErrorModel, take_rows
from smd.graph.instructions import Instructions
from smd.graph.matching_graph import MatchingGraph
from smd.graph.mender import Mender
from smd.graph.patches import Patches
from smd.graph.problem import Problem, rows_with_effects
from smd.matching import _native
from smd.matching.matcher import Matcher


class DecoderModel(ModelViews):
    """The views of matching are those of a model that has a `graph`."""

    threads = 1

    @property
    def _graph(self) -> MatchingGraph:
        assert self.graph is not None
        return self.graph

    @cached_property
    def patches(self) -> Patches:
        return Patches.of(self.problem)

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher.of(self._graph, self.threads)

    @cached_property
    def settled_gap(self) -> float:
        return self.matcher.settled_gap(self._graph)

    @cached_property
    def mender(self) -> Mender:
        return Mender(self.problem)

    def search(self, *, threads: int) -> Tesseract:
        """Tesseract, at its usual settings."""
        return search_with(PRESETS["short_beam"], self.dem, self.problem, threads)

    @cached_property
    def _cover(self) -> _native.Cover:
        # The graph drops the less likely of parallel edges, which leaves some errors incomplete.
        graph, problem = self._graph, self.problem
        rows = rows_with_effects(problem, graph.problem.detectors, graph.problem.observables)
        usable = np.flatnonzero(graph.complete & (rows >= 0))
        edges = take_rows(graph.error_edges, usable)
        return _native.Cover(edges, rows[usable], problem.costs[rows[usable]])

    def errors_along(self, edges: sparse.csr_array) -> sparse.csr_array:
        """Likely errors of `problem` that each row of edges is made of. A few may be in none."""
        starts, errors = self._cover.errors_of(edges)
        shape = edges.shape[0], len(self.problem.costs)
        return sparse.csr_array((np.ones(len(errors), np.uint8), errors, starts), shape=shape)


class MatrixModel(DecoderModel):
    """A check matrix comes with no model of stim's, and so has only these views."""

    def __init__(self, errors: ErrorModel) -> None:
        self.problem, self.instructions = Problem.from_model(errors), Instructions.of(errors)
        self.graph, self.may_have_heralds = None, False
