from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

class Matcher:
    lightest_logical: float
    def __init__(self, graph: Any) -> None: ...
    def run(
        self, syndromes: NDArray[np.uint8], request: dict[str, float], threads: int
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.int32], NDArray[np.int32]]: ...

class Cover:
    def __init__(
        self, edges: sparse.csr_array, errors: NDArray[np.integer], costs: NDArray[np.float64]
    ) -> None: ...
    def errors_of(self, edges: sparse.csr_array) -> tuple[NDArray[np.int64], NDArray[np.int32]]: ...
