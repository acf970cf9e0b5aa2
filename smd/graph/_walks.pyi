import numpy as np

from smd.graph.edges import Edges

def rows_of(graph: Edges, options: dict[str, float]) -> dict[str, np.ndarray]: ...
