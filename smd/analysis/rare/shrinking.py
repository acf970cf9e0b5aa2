"""From failing sets of faults to the smallest ones that can be reached from them."""

import numpy as np

from smd.analysis.rare.faults import Faults
from smd.analysis.rare.judge import Judge
from smd.analysis.rare.rows import Rows
from smd.analysis.statistics.runs import FailingShot
from smd.data.bits import unpack

_KEPT = 4
_TRIES = 12
_PATIENCE = 12
_MAX_STEPS = 300


def shrunk(sets: Rows, judge: Judge, rng: np.random.Generator) -> Rows:
    """One failing set, no larger than any of `sets`, from which no single fault can go."""
    sets, drop, idle = _smallest(sets.odd_items()), 0.2, 0
    for _ in range(_MAX_STEPS):
        size = int(sets.sizes[0])
        if idle == _PATIENCE or not size:
            break
        # Hops keep the size, and straighten a chain of faults so that one more can go.
        hops, drops = rng.choice([0, min(1, 1.5 / size)], _TRIES), drop * rng.random(_TRIES)
        parents = sets[rng.integers(len(sets), size=_TRIES)]
        tried = judge.faults.changed(parents, rng, drop=drops, hop=hops).odd_items()
        failed = judge.fails(tried)
        sets = _smallest(Rows.stacked([tried[failed], sets]))
        drop = float(np.clip(drop * np.exp(failed.mean() - 0.3), min(0.5, 1 / size), 0.8))
        idle = idle + 1 if sets.sizes[0] == size else 0
    return _minimal(sets.items[: sets.sizes[0]], judge)


def failing_shots(faults: Faults, sets: Rows) -> list[FailingShot]:
    events, flips = faults.shots(sets)
    return [
        FailingShot(size, *(tuple(np.flatnonzero(bits).tolist()) for bits in (fired, flipped)))
        for size, fired, flipped in zip(
            sets.sizes.tolist(), unpack(events, faults.model.num_detectors), flips, strict=True
        )
    ]


def _smallest(sets: Rows) -> Rows:
    return sets[np.argsort(sets.sizes, kind="stable")[:_KEPT]]


def _minimal(items: np.ndarray, judge: Judge) -> Rows:
    """Passes over one set, each trying to leave out ever shorter blocks of its faults."""
    block = max(1, len(items) // 16)
    while len(items):
        start, before = 0, len(items)
        while start < len(items):
            rest = np.delete(items, slice(start, start + block))
            if judge.fails(Rows.of_sizes([len(rest)], rest))[0]:
                items = rest
            else:
                start += block
        if block == 1 and len(items) == before:
            break
        block = max(1, block // 2)
    return Rows.of_sizes([len(items)], items)
