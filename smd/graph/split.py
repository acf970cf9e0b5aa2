"""An error model with each error split into edges."""

from dataclasses import dataclass

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.graph.decomposition import Part, UnmatchableError, set_bits, split_errors
from smd.graph.problem import incidence

__all__ = ["SplitModel", "UnmatchableError", "split_model"]


@dataclass(frozen=True, eq=False)
class SplitModel:
    """Independent errors, each the sum of some edges. Edges differ in ends or in observables.

    Attributes:
        num_detectors: Of the whole model.
        probabilities: (errors,) as in the model, with its loops unrolled.
        error_edges: uint8 (errors, edges).
        edge_ends: (edges, 2) detectors. The second is -1 for the boundary, else the greater.
            Both are -1 for a part that flips observables and fires nothing.
        edge_observables: uint8 (edges, observables).
        faithful: False where matching these edges loses much, as on a colour code.
    """

    num_detectors: int
    probabilities: NDArray[np.float64]
    error_edges: sparse.csr_array
    edge_ends: NDArray[np.int32]
    edge_observables: sparse.csr_array
    faithful: bool


def split_model(dem: stim.DetectorErrorModel) -> SplitModel:
    """Split the errors of `dem`. Raises UnmatchableError if one is no sum of edges."""
    errors = split_errors(dem)
    index: dict[Part, int] = {}
    rows = [
        sorted(index.setdefault(part, len(index)) for part in error.parts if any(part))
        for error in errors
    ]
    ends = np.array([(*part.detectors, -1, -1)[:2] for part in index], np.int32).reshape(-1, 2)
    # Rivals for one pair of ends mean that the split has shortened the code's distance to two.
    faithful = len(np.unique(ends, axis=0)) == len(ends)
    return SplitModel(
        dem.num_detectors,
        np.array([error.probability for error in errors], dtype=np.float64),
        incidence(rows, len(index)),
        ends,
        incidence([set_bits(part.observables) for part in index], dem.num_observables),
        faithful,
    )
