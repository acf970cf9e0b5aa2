from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

class _WholeErrors(NamedTuple):
    instruction_rows: NDArray[np.int32]
    instruction_probabilities: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    detectors: sparse.csr_array
    observables: sparse.csr_array

class _Split(NamedTuple):
    probabilities: NDArray[np.float64]
    error_edges: sparse.csr_array
    edge_ends: NDArray[np.int32]
    edge_observables: sparse.csr_array
    as_written: bool
    misread: float
    unsplit: str

class Program:
    num_detectors: int
    num_observables: int
    num_instructions: int
    num_targets: int
    def __init__(self, text: bytes, max_nesting: int) -> None: ...
    def coordinates(self) -> NDArray[np.float64]: ...
    def rounds(self) -> NDArray[np.int32]: ...
    def capsule(self) -> object: ...
    def whole_errors(self, *, with_instructions: bool = False) -> _WholeErrors: ...
    def split(self, *, keep_given: bool, merge: bool, max_misread: float) -> _Split: ...

def number_rows(matrix: sparse.csr_array, tags: NDArray[np.int32]) -> NDArray[np.int32]: ...
def write_errors(
    probabilities: NDArray[np.float64],
    error_edges: sparse.csr_array,
    edge_detectors: sparse.csr_array,
    edge_observables: sparse.csr_array,
) -> str: ...
