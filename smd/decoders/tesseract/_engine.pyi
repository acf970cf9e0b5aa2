import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.tesseract.options import Options
from smd.graph.problem import Problem

class Tesseract:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        orders: list[NDArray[np.intp]],
        schedule: list[int],
        threads: int,
    ) -> None: ...
    def decode(
        self,
        shots: Bits | sparse.csr_array,
        *,
        starts: list[list[int]] | None = None,
        costs: sparse.csr_array | None = None,
        with_errors: bool = False,
        gap_limit: float = 0,
    ) -> tuple[Bits, NDArray[np.bool_], list[list[int]], NDArray[np.float64]]: ...
