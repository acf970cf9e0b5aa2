"""The search that the cascade gives its doubts to."""

from dataclasses import replace

import numpy as np

from smd.decoders.model import DecoderModel
from smd.decoders.tesseract._engine import Tesseract
from smd.decoders.tesseract.options import NARROW_CODE, Options
from smd.decoders.tesseract.search import search_with

# Narrower than `short_beam`: the first answer is there to fall back on.
_NARROW = Options(beam=15, cost_beam=5.0, queue_limit=50_000, orders=2, beam_climbing=False)
_BEAM_FOR_WIDTH, _MOST_WIDENING = 0.16, 7.0  # in nats


def narrow_search(
    model: DecoderModel, lightest_logical: float, *, by_patch: bool = False
) -> Tesseract:
    """In a wide code the search must follow long chains of errors, which a narrow beam drops."""
    widening = np.clip(_BEAM_FOR_WIDTH * (lightest_logical - NARROW_CODE), 0, _MOST_WIDENING)
    options = replace(_NARROW, cost_beam=_NARROW.cost_beam + float(widening))
    problem = model.patches.folded(model.problem) if by_patch else model.problem
    return search_with(options, model.dem, problem, model.threads)
