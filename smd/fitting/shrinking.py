"""Decodes held-out shots on a fit and on its start, to see how much of the fit to keep."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import stim
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.decoders.base import Decoder, failed_shots
from smd.decoders.registry import make_decoder

DECODER = "cascade"
# The detection events of a first look, and of a second for a fit that does not lead.
_EVENTS = 25_000, 250_000
_SHARES = 1.0, 0.75, 0.5, 0.25, 0.0
_SIGMAS = 2.0

_Wrong = NDArray[np.bool_]


@dataclass(frozen=True)
class Comparison:
    """Logical errors on held-out shots, for each share of the way from the start to the fit."""

    shots: int
    errors: dict[float, int]
    kept: float


def spread_rows(events: Bits, most: int) -> slice:
    """Shots with about `most` detection events, from the whole run, since a device may drift."""
    return slice(None, None, max(1, -(-int(np.bitwise_count(events).sum()) // most)))


def compare(
    model_at: Callable[[float], stim.DetectorErrorModel], events: Bits, flips: Bits, explains: bool
) -> Comparison | None:
    """None if the decoder refuses the model or the shots.

    A fit that `explains` the shots has their true rates, so chance alone should seldom undo it.
    Any other must make no more logical errors than its start.
    """

    @cache
    def decoder(share: float) -> Decoder:
        return make_decoder(DECODER, model_at(share))

    @cache
    def wrong(share: float, step: int) -> _Wrong:
        found = decoder(share).decode_detailed(events[::step], bit_packed_shots=True, gap_limit=0)
        return failed_shots(found, flips[::step])

    try:
        with warnings.catch_warnings(action="ignore"):
            for most in _EVENTS:
                step = spread_rows(events, most).step
                tried = {share: wrong(share, step) for share in (1.0, 0.0)}
                if tried[1.0].sum() <= tried[0.0].sum():
                    return _comparison(tried, 1.0)
            if explains and not _beats(tried[0.0], tried[1.0]):
                return _comparison(tried, 1.0)
            tried = {share: wrong(share, step) for share in _SHARES}
    except ValueError:
        return None
    best = min(tried.values(), key=np.sum)
    good = (
        share
        for share, one in tried.items()
        if one.sum() <= tried[0.0].sum() and not _beats(best, one)
    )
    return _comparison(tried, next(good))


def _beats(one: _Wrong, other: _Wrong) -> bool:
    return bool(int(other.sum()) - int(one.sum()) > _SIGMAS * np.sqrt((one != other).sum()))


def _comparison(tried: dict[float, _Wrong], kept: float) -> Comparison:
    return Comparison(len(tried[kept]), {at: int(one.sum()) for at, one in tried.items()}, kept)
