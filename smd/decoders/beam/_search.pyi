import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.beam.graph import Graph
from smd.decoders.beam.settings import Settings

class BeamSearch:
    def __init__(self, graph: Graph, settings: Settings) -> None: ...
    def decode(
        self,
        syndromes: Bits,
        costs: sparse.csr_array | None = None,
        priors: NDArray[np.int16] | None = None,
    ) -> tuple[Bits, NDArray[np.bool_], NDArray[np.float64]]: ...
