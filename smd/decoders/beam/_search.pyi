import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.decoders.beam.graph import Graph
from smd.decoders.beam.settings import Settings

class BeamSearch:
    def __init__(self, graph: Graph, settings: Settings) -> None: ...
    def decode(self, syndromes: Bits) -> tuple[Bits, NDArray[np.bool_]]: ...
