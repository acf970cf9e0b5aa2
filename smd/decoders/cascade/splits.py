"""How whole errors are made of the matching graph's edges."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.graph.matching_graph import MatchingGraph
from smd.graph.problem import Problem, product_mod_2


@dataclass(frozen=True)
class Splits:
    edges: sparse.csr_array  # (splits, edges)
    errors: NDArray[np.intp]  # the whole error that each split adds up to
    costs: NDArray[np.float64]  # of that error

    @classmethod
    def of(cls, graph: MatchingGraph, whole: Problem, rows: NDArray[np.intp]) -> "Splits":
        """`rows` holds, for each error of the graph, its row in `whole`."""
        # The graph drops the less likely of parallel edges, which leaves some errors incomplete.
        missing = np.zeros(len(rows), np.int64)
        effects = graph.problem.detectors, graph.problem.observables
        for of_edges, of_errors in zip(graph.edge_matrices(), effects, strict=True):
            missing += (product_mod_2(graph.error_edges, of_edges) != of_errors).sum(axis=1)
        complete = np.flatnonzero(missing == 0)
        return cls(graph.error_edges[complete], rows[complete], whole.costs[rows[complete]])
