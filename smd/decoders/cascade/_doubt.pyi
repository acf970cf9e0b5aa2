import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.cascade.splits import Splits

class Doubt:
    def __init__(
        self,
        ends: sparse.csr_array,
        observables: sparse.csr_array,
        weights: NDArray[np.float64],
        partners: sparse.csr_array,
        neighbours: sparse.csr_array,
        splits: Splits,
        threshold: float,
    ) -> None: ...
    def split(self, matchings: Bits) -> tuple[Bits, Bits, Bits, list[list[int]]]: ...
