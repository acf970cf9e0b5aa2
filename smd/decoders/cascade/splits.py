"""How whole errors are made of the matching graph's edges."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.graph.error_model import take_rows
from smd.graph.matching_graph import MatchingGraph
from smd.graph.problem import Problem


@dataclass(frozen=True)
class Splits:
    edges: sparse.csr_array  # (splits, edges)
    errors: NDArray[np.int32]  # the whole error that each split adds up to
    costs: NDArray[np.float64]  # of that error

    @classmethod
    def of(cls, graph: MatchingGraph, whole: Problem, rows: NDArray[np.int32]) -> "Splits":
        """`rows` holds, for each error of the graph, its row in `whole`."""
        # The graph drops the less likely of parallel edges, which leaves some errors incomplete.
        complete = np.flatnonzero(graph.complete)
        return cls(
            take_rows(graph.error_edges, complete), rows[complete], whole.costs[rows[complete]]
        )
