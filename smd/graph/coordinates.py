"""Detector positions and times, read from an error model without unrolling its errors."""

import numpy as np
from numpy.typing import NDArray

from smd.graph.reader import Readable, read


def detector_coordinates(dem: Readable) -> NDArray[np.float64]:
    """(detectors, 3) array of x, y and t; NaN for a detector with fewer than two coordinates.

    Two coordinates are (x, t). A list of several triples, as in Google's Willow circuits, has
    its position in the last triple and its time in the first.
    """
    return read(dem, to_unroll=False).coordinates()
