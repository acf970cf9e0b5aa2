"""Builds the compiled search."""

import stim

from smd.decoders.tesseract._engine import Engine
from smd.decoders.tesseract.options import Options
from smd.decoders.tesseract.orders import detector_orders
from smd.graph.error_model import ErrorModel
from smd.graph.problem import Problem


def search_with(
    options: Options,
    dem: stim.DetectorErrorModel | ErrorModel,
    problem: Problem,
    threads: int,
    scouting: Options | None = None,
) -> Engine:
    """With `scouting`, two passes at those settings go first, and stand if they agree."""
    return Engine(problem, options, *detector_orders(dem, problem, options), threads, scouting)
