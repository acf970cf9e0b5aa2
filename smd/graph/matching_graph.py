"""An error model as the graph that matching decoders work on."""

from dataclasses import dataclass

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.graph._reader import Program, write_errors
from smd.graph.error_model import ErrorModel, take_rows
from smd.graph.problem import Problem, likeliest_of_parallel, odd_chance, product_mod_2
from smd.graph.split import SplitModel, UnmatchableError, merged_split


@dataclass(frozen=True)
class Parallels:
    """Edges on the same detectors as a likelier one. No best matching uses them."""

    ends: NDArray[np.int32]
    observables: sparse.csr_array
    probabilities: NDArray[np.float64]


@dataclass(frozen=True)
class MatchingGraph:
    """Edges, no two on the same detectors, and the errors that are made of them."""

    problem: Problem  # of whole errors, which are one only where they have the same edges
    edge_ends: NDArray[np.int32]  # as in SplitModel
    edge_detectors: sparse.csr_array  # (edges, detectors)
    edge_observables: sparse.csr_array  # (edges, observables)
    edge_probabilities: NDArray[np.float64]
    error_edges: sparse.csr_array  # (errors of `problem`, edges)
    complete: NDArray[np.bool_]  # of each error: whether its edges add up to it
    parallels: Parallels
    source: stim.DetectorErrorModel | None  # the given model, if it says just this

    @classmethod
    def from_dem(
        cls,
        dem: stim.DetectorErrorModel,
        *,
        decoder: str,
        resplit: bool = False,
        parsed: Program | None = None,
    ) -> "MatchingGraph":
        """Keeps a given decomposition, unless asked to `resplit` it.

        Raises an UnmatchableError that names `decoder` if the model is no graph.
        """
        try:
            split, as_written = merged_split(parsed or dem, keep_given=not resplit)
        except UnmatchableError as error:
            raise UnmatchableError(
                f"The decoder {decoder!r} cannot take this model. {error}"
            ) from None
        detectors, observables = _edge_detectors(split), split.edge_observables
        problem = Problem.from_model(
            ErrorModel(
                split.probabilities,
                product_mod_2(split.error_edges, detectors),
                product_mod_2(split.error_edges, observables),
            )
        )
        error_edges = take_rows(split.error_edges, problem.kept)
        sizes = np.diff(error_edges.indptr)
        chances = odd_chance(error_edges.T, problem.probabilities)
        # PyMatching keeps the observables of the first of two parallel edges, not the likelier.
        used = np.flatnonzero((chances > 0) & (split.edge_ends[:, 0] >= 0))
        rivals = chances[used], take_rows(detectors, used), take_rows(observables, used)
        chosen = used[likeliest_of_parallel(*rivals)]
        others = np.setdiff1d(used, chosen, assume_unique=True)
        if len(chosen) < len(chances):
            error_edges, as_written = error_edges[:, chosen], False
        return cls(
            problem=problem,
            edge_ends=split.edge_ends[chosen],
            edge_detectors=take_rows(detectors, chosen),
            edge_observables=take_rows(observables, chosen),
            edge_probabilities=chances[chosen],
            error_edges=error_edges,
            complete=np.diff(error_edges.indptr) == sizes,
            parallels=Parallels(split.edge_ends[others], observables[others], chances[others]),
            source=dem if as_written else None,
        )

    @property
    def num_edges(self) -> int:
        return len(self.edge_probabilities)

    @property
    def splits_nothing(self) -> bool:
        """Whether each error is one edge or less."""
        return bool((np.diff(self.error_edges.indptr) <= 1).all())

    def edge_matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.edge_detectors, self.edge_observables

    def to_dem(
        self, errors: NDArray[np.intp] | None = None, *, label_edges: bool = False
    ) -> stim.DetectorErrorModel:
        """A decomposed model of `errors`, or of all, free of all that PyMatching misreads.

        With `label_edges`, edge k flips observable k in place of its own observables.
        """
        if self.source is not None and errors is None and not label_edges:
            return self.source
        chances, error_edges = self.problem.probabilities, self.error_edges
        if errors is not None:
            chances, error_edges = chances[errors], error_edges[errors]
        flips = self.edge_observables
        if label_edges:
            flips = sparse.eye_array(self.num_edges, dtype=np.uint8, format="csr")
        dem = stim.DetectorErrorModel(
            write_errors(chances, error_edges, self.edge_detectors, flips)
        )
        if count := self.edge_detectors.shape[1]:
            dem.append("detector", [], [stim.target_relative_detector_id(count - 1)])
        if count := flips.shape[1]:
            dem.append("logical_observable", [], [stim.target_logical_observable_id(count - 1)])
        return dem


def _edge_detectors(split: SplitModel) -> sparse.csr_array:
    inside = split.edge_ends >= 0
    starts = np.zeros(len(inside) + 1, np.int32)
    np.cumsum(inside.sum(axis=1), out=starts[1:])
    entries = np.ones(starts[-1], np.uint8), split.edge_ends[inside], starts
    return sparse.csr_array(entries, shape=(len(inside), split.num_detectors))
