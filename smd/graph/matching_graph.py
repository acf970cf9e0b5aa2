"""An error model as the graph that matching decoders work on."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.graph.decomposition import Part, UnmatchableError, set_bits, split_errors
from smd.graph.error_model import ErrorModel
from smd.graph.problem import (
    Problem,
    incidence,
    likeliest_of_parallel,
    odd_chance,
    product_mod_2,
)


@dataclass(frozen=True)
class MatchingGraph:
    """Edges, no two on the same detectors, and the errors that are made of them."""

    problem: Problem  # of whole errors, unmerged
    edges: list[Part]
    edge_probabilities: NDArray[np.float64]
    error_edges: sparse.csr_array  # (errors of `problem`, edges)

    @classmethod
    def from_dem(cls, dem: stim.DetectorErrorModel, *, decoder: str) -> "MatchingGraph":
        """Raises a ValueError that names `decoder` if the model is no graph."""
        try:
            errors = split_errors(dem)
        except UnmatchableError as error:
            raise ValueError(
                f"The decoder {decoder!r} cannot take this model: the error '{error}' does not "
                "split into edges of one or two detectors, as in a colour or qLDPC code. "
                "Use 'tesseract', 'beam', 'maxsat' or 'bposd', or pass a model that stim has "
                "decomposed (decompose_errors=True)."
            ) from None
        index: dict[Part, int] = {}
        rows = [[index.setdefault(part, len(index)) for part in error.parts] for error in errors]
        parts, error_parts = list(index), incidence(rows, len(index))
        detectors, observables = _matrices(parts, dem.num_detectors, dem.num_observables)
        problem = Problem.from_model(
            ErrorModel(
                np.array([error.probability for error in errors], dtype=np.float64),
                product_mod_2(error_parts, detectors),
                product_mod_2(error_parts, observables),
            )
        )
        error_parts = error_parts[problem.kept]
        chances = odd_chance(error_parts.T, problem.probabilities)
        # PyMatching keeps the observables of the first of two parallel edges, not the likelier.
        used = np.flatnonzero((chances > 0) & (np.diff(detectors.indptr) > 0))
        chosen = used[likeliest_of_parallel(chances[used], detectors[used], observables[used])]
        edges = [parts[number] for number in chosen]
        return cls(problem, edges, chances[chosen], error_parts[:, chosen])

    def edge_matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """What each edge flips: (edges, detectors) and (edges, observables)."""
        model = self.problem.model
        return _matrices(self.edges, model.num_detectors, model.num_observables)

    def to_dem(
        self, errors: NDArray[np.intp] | slice = slice(None), *, label_edges: bool = False
    ) -> stim.DetectorErrorModel:
        """A decomposed model of `errors`, free of all that PyMatching misreads.

        With `label_edges`, edge k flips observable k in place of its own observables.
        """
        names = [
            f"{Part(edge.detectors, 0)} L{number}" if label_edges else str(edge)
            for number, edge in enumerate(self.edges)
        ]
        chosen = self.error_edges[errors]
        members = chosen.indices.tolist()
        lines = [
            f"error({chance!r}) {' ^ '.join(names[edge] for edge in members[start:stop])}"
            for chance, (start, stop) in zip(
                self.problem.probabilities[errors].tolist(),
                pairwise(chosen.indptr.tolist()),
                strict=True,
            )
            if start < stop
        ]
        model = self.problem.model
        if model.num_detectors:
            lines.append(f"detector D{model.num_detectors - 1}")
        if model.num_observables and not label_edges:
            lines.append(f"logical_observable L{model.num_observables - 1}")
        return stim.DetectorErrorModel("\n".join(lines))


def _matrices(
    parts: list[Part], num_detectors: int, num_observables: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    return (
        incidence([list(part.detectors) for part in parts], num_detectors),
        incidence([set_bits(part.observables) for part in parts], num_observables),
    )
