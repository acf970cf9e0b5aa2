import numpy as np
from numpy.typing import NDArray

from smd.analysis.rare.rows import Rows

_Floats = NDArray[np.float64]
_Arrays = tuple[NDArray[np.int64], NDArray[np.int32]]

def flip_bits(sets: Rows, flipped: Rows, rows: NDArray[np.uint8]) -> None: ...
def logicals_through(
    starts: NDArray[np.int32],
    tries: int,
    detectors: Rows,
    errors_at: Rows,
    costs: _Floats,
    flips: NDArray[np.uint64],
    effects: NDArray[np.uint64],
    cost_of_firing: float,
) -> _Arrays: ...

class Moves:
    def __init__(self, rates: _Floats, detectors: Rows, errors_at: Rows) -> None: ...
    def changed(
        self, sets: Rows, drops: _Floats, hops: _Floats, fresh: NDArray[np.int64], seed: int
    ) -> _Arrays: ...
    def walks(self, count: int, size: int, seed: int) -> _Arrays: ...

class Paths:
    total: float
    def __init__(self, heads: Rows, edges: NDArray[np.int32], weights: _Floats) -> None: ...
    def drawn(self, count: int, seed: int) -> _Arrays: ...
    def mean_products(
        self, sets: Rows, error_edges: Rows, gains: _Floats, empty: _Floats
    ) -> _Floats: ...
