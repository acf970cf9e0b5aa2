"""A detector error model as sparse matrices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.graph.reader import Readable, read


@dataclass(frozen=True)
class ErrorModel:
    """Independent errors. Row e of each matrix lists, sorted, what error e flips."""

    probabilities: NDArray[np.float64]
    detectors: sparse.csr_array  # (errors, detectors), uint8
    observables: sparse.csr_array  # (errors, observables), uint8

    @property
    def num_errors(self) -> int:
        return len(self.probabilities)

    @property
    def num_detectors(self) -> int:
        return self.detectors.shape[1]

    @property
    def num_observables(self) -> int:
        return self.observables.shape[1]

    def effective_rows(self) -> NDArray[np.intp]:
        """Those of the errors that can happen, and flip something."""
        sizes = np.diff(self.detectors.indptr) + np.diff(self.observables.indptr)
        return np.flatnonzero((self.probabilities > 0) & (sizes > 0))

    @classmethod
    def from_dem(cls, dem: Readable) -> "ErrorModel":
        """Unroll `dem`, join the parts of each `^`, and merge errors with the same effect.

        Errors that never happen or flip nothing are dropped.
        """
        errors = read(dem).whole_errors()
        rows = cls(errors.probabilities, errors.detectors, errors.observables).effective_rows()
        return cls(
            errors.probabilities[rows],
            take_rows(errors.detectors, rows),
            take_rows(errors.observables, rows),
        )


def take_rows(matrix: sparse.csr_array, rows: NDArray[np.intp]) -> sparse.csr_array:
    """`matrix[rows]` for rows in rising order, with no copy if those are all."""
    return matrix if len(rows) == matrix.shape[0] else matrix[rows]
