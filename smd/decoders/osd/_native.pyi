import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.graph.problem import Problem

_Floats = NDArray[np.float64]

UNSETTLED: int
GAVE_UP: int
IMPOSSIBLE: int

def observed_detectors(problem: Problem) -> NDArray[np.bool_] | None: ...

class Engine:
    def __init__(
        self, problem: Problem, threads: int, first_context: int | None = None
    ) -> None: ...
    def decode(
        self,
        shots: Bits,
        draws: int,
        doubt: float,
        *,
        costs: sparse.csr_array | None = None,
        log_odds: NDArray[np.float32] | None = None,
        with_errors: bool = False,
        with_odds: bool = False,
        with_unsettled_errors: bool = False,
    ) -> tuple[Bits, Bits, sparse.csr_array | None, tuple[_Floats, _Floats, _Floats] | None]: ...
