"""Which shots a decoder's networks were trained on."""

from collections.abc import Callable, Iterable
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.data.sketches import Patterns, Sketch, sketches_in
from smd.decoders.base import Decoder
from smd.decoders.staged import StagedDecoder
from smd.model.store import load_checkpoints

_LAST: WeakKeyDictionary[Decoder, tuple[str, NDArray[np.intp]]] = WeakKeyDictionary()


def sketches_of(decoder: Decoder) -> list[Sketch]:
    if not isinstance(decoder, StagedDecoder) or not decoder.seen_shots:
        return []
    members = (one for name in decoder.checkpoints for one in load_checkpoints(name))
    return sketches_in(recipe for one in members for recipe in one.provenance.recipes)


def recognised(sketches: Iterable[Sketch], events: Bits, fingerprint: str) -> NDArray[np.bool_]:
    """Those of `events` that came from other files than the one with this fingerprint.

    That file's split says exactly which of its shots were seen.
    """
    seen = np.zeros(len(events), np.bool_)
    others = [one for one in sketches if one.source != fingerprint and one.width == events.shape[1]]
    if others:
        patterns = Patterns.of(events)
        for sketch in others:
            seen |= sketch.recognised(patterns)
    return seen


def seen_elsewhere(
    decoder: Decoder, case: str, events: Callable[[], Bits], fingerprint: str
) -> NDArray[np.intp]:
    """The rows that the decoder's sketches recognise. Each job of a `case` asks again."""
    if not getattr(decoder, "seen_shots", ()):
        return np.zeros(0, np.intp)
    if decoder not in _LAST or _LAST[decoder][0] != case:
        seen = recognised(sketches_of(decoder), events(), fingerprint)
        _LAST[decoder] = case, np.flatnonzero(seen)
    return _LAST[decoder][1]
