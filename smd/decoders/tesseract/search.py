"""Builds the compiled search."""

import math
from dataclasses import replace

import stim

from smd.decoders.tesseract._engine import Tesseract
from smd.decoders.tesseract.options import PRESETS, Options
from smd.decoders.tesseract.orders import detector_orders
from smd.graph.detector_model import DETECTORS_OF_A_SMALL_PATCH
from smd.graph.error_model import ErrorModel
from smd.graph.problem import Problem


def search_with(
    options: Options,
    dem: stim.DetectorErrorModel | ErrorModel,
    problem: Problem,
    threads: int,
) -> Tesseract:
    if (
        options == PRESETS["short_beam"]
        and problem.detectors.shape[1] <= DETECTORS_OF_A_SMALL_PATCH
    ):
        options = replace(options, cost_beam=math.inf)  # It would save little, and hide rivals.
    return Tesseract(problem, options, *detector_orders(dem, problem, options), threads)
