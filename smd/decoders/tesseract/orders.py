"""The orders in which passes of the search take the detectors."""

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from smd.decoders.tesseract.options import Options
from smd.graph.error_model import ErrorModel
from smd.graph.problem import Problem

Order = NDArray[np.intp]


def detector_orders(
    dem: stim.DetectorErrorModel | ErrorModel, problem: Problem, options: Options
) -> tuple[list[Order], list[int]]:
    """The distinct orders, and which of them each of the `options.orders` passes takes."""
    random = np.random.default_rng(0)
    if options.order_method == "index" or not dem.num_detectors:
        forward = np.arange(dem.num_detectors)
        orders = [forward, forward[::-1]][: options.orders]
    elif options.order_method == "coordinate":
        points = _coordinates(dem)
        directions = random.normal(size=(options.orders, points.shape[1]))
        orders = [np.argsort(points @ direction, kind="stable") for direction in directions]
    else:
        incidence = problem.detectors.astype(np.float32)
        graph = incidence.T @ incidence
        orders = [_breadth_first(graph, random) for _ in range(options.orders)]
    return orders, [turn % len(orders) for turn in range(options.orders)]


def _coordinates(dem: stim.DetectorErrorModel | ErrorModel) -> NDArray[np.float64]:
    coordinates = {} if isinstance(dem, ErrorModel) else dem.get_detector_coordinates()
    if not coordinates or not all(coordinates.values()):
        raise ValueError(
            "order_method='coordinate' needs coordinates on every detector. Use 'index' or 'bfs'."
        )
    points = np.zeros((dem.num_detectors, max(map(len, coordinates.values()))))
    for detector, point in coordinates.items():
        points[detector, : len(point)] = point
    return points


def _breadth_first(graph: sparse.csr_array, random: np.random.Generator) -> Order:
    """Outward from a random detector of each connected part, one part after another."""
    _, parts = connected_components(graph, directed=False)
    shuffled = random.permutation(len(parts))
    starts = shuffled[np.unique(parts[shuffled], return_index=True)[1]]
    steps = dijkstra(graph, indices=starts, unweighted=True, min_only=True)
    return np.lexsort((steps, parts))
