from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.graph._reader import Program
from smd.graph.problem import Problem

_Floats = NDArray[np.float64]
# The flips, statuses and errors; and the gaps, and the chances that a shot and each flip is wrong.
Results = tuple[Bits, Bits, sparse.csr_array | None, tuple[_Floats, _Floats, _Floats] | None]

MOST_DETECTORS: int
UNSETTLED: int
GAVE_UP: int

def observed_detectors(problem: Problem) -> NDArray[np.bool_] | None: ...

class TannerWeights:
    def __init__(self, tensors: Mapping[str, np.ndarray]) -> None: ...

class Effort:
    def __init__(
        self,
        draws: int,
        doubt: float,
        network: TannerWeights | None = None,
        network_doubt: float = 0,
    ) -> None: ...

class Examples:
    num_nodes: int
    num_shots: int
    def arrays(self) -> dict[str, np.ndarray]: ...

class OsdSearch:
    def __init__(self, problem: Problem, threads: int) -> None: ...
    def decode(
        self,
        shots: Bits,
        effort: Effort,
        *,
        costs: sparse.csr_array | None = None,
        unseen_costs: _Floats | None = None,
        log_odds: NDArray[np.float32] | None = None,
        with_errors: bool = False,
        with_odds: bool = False,
        with_unsettled_errors: bool = False,
    ) -> Results: ...
    def collect(
        self,
        examples: Examples,
        most_nodes: int,
        shots: Bits,
        effort: Effort,
        flips: sparse.csr_array,
        errors: sparse.csr_array | None,
        costs: sparse.csr_array | None,
    ) -> tuple[int, int]: ...

class Sweeper:
    are_several: bool
    num_built: int
    def __init__(self, program: Program, rounds: NDArray[np.int64], threads: int) -> None: ...
    def build_ahead(self) -> None: ...
    def decode(
        self,
        shots: Bits,
        effort: Effort,
        *,
        num_errors: int | None = None,
        with_odds: bool = False,
    ) -> Results: ...

class Stream:
    def __init__(self, sweeper: Sweeper, effort: Effort) -> None: ...
    def push(self, rows: Bits) -> bool: ...
    def look(self) -> Results: ...
