"""The searches that the cascade gives its doubts to."""

import stim

from smd.decoders.tesseract._engine import Engine
from smd.decoders.tesseract.options import Options
from smd.decoders.tesseract.orders import detector_orders
from smd.graph.problem import Problem

# Narrower than `short_beam`: the first answer is there to fall back on.
_NARROW = Options(beam=15, cost_beam=5.0, queue_limit=50_000, orders=2, beam_climbing=False)


def search_with(
    options: Options, dem: stim.DetectorErrorModel, problem: Problem, threads: int
) -> Engine:
    return Engine(problem, options, *detector_orders(dem, problem, options), threads)


def narrow_search(dem: stim.DetectorErrorModel, problem: Problem, threads: int) -> Engine:
    return search_with(_NARROW, dem, problem, threads)
