"""From failing sets of faults to the smallest ones that can be reached from them."""

import itertools

import numpy as np

from smd.analysis.rare.faults import Faults
from smd.analysis.rare.judge import Judge
from smd.analysis.rare.planted import Planting
from smd.analysis.rare.rows import Rows
from smd.analysis.statistics.runs import FailingShot
from smd.data.bits import unpack

_KEPT = 4
_TRIES = 12
_PATIENCE = 12
_MAX_STEPS = 300
_CHAINS = 512
_ROUNDS = 12


def shrunk(sets: Rows, judge: Judge, rng: np.random.Generator) -> Rows:
    """One failing set, no larger than any of `sets`, from which no single fault can go."""
    if not len(sets):
        return sets
    sets, drop, idle = sets.odd_items().shortest(_KEPT), 0.2, 0
    for _ in range(_MAX_STEPS):
        size = int(sets.sizes[0])
        if idle == _PATIENCE or not size:
            break
        # Hops keep the size, and straighten a chain of faults so that one more can go.
        hops, drops = rng.choice([0, min(1, 1.5 / size)], _TRIES), drop * rng.random(_TRIES)
        parents = sets[rng.integers(len(sets), size=_TRIES)]
        tried = judge.faults.changed(parents, rng, drop=drops, hop=hops).odd_items()
        failed = judge.fails(tried)
        sets = Rows.stacked([tried[failed], sets]).shortest(_KEPT)
        drop = float(np.clip(drop * np.exp(failed.mean() - 0.3), min(0.5, 1 / size), 0.8))
        idle = idle + 1 if sets.sizes[0] == size else 0
    return _minimal(sets.items[: sets.sizes[0]], judge)


def shorter_failures(
    best: Rows, faults: Faults, paths: Planting | None, judge: Judge, rng: np.random.Generator
) -> Rows:
    """Failing sets that are smaller than the one in `best`, from trying bare chains."""
    sizes = range(int(best.sizes.sum()) - 1, 1, -1)
    found = [best[:0]]
    for size in itertools.islice(itertools.cycle(sizes), _ROUNDS):
        chains = faults.walks(_CHAINS, size, rng)
        if paths:
            planted = paths.chains(8 * _CHAINS, rng)
            # Those just shorter than the best are the likeliest to fail.
            shorter = np.flatnonzero(planted.sizes < best.sizes[0])
            longest = np.argsort(-planted.sizes[shorter], kind="stable")[:_CHAINS]
            chains = Rows.stacked([chains, planted[shorter[longest]].odd_items()])
        chains = chains.distinct()
        if (failed := judge.fails(chains)).any():
            found += [chains[failed], shrunk(chains[failed], judge, rng)]
            best = Rows.stacked([best, found[-1]]).shortest()
    return Rows.stacked(found).distinct()


def failing_shots(faults: Faults, sets: Rows) -> list[FailingShot]:
    events, flips = faults.shots(sets)
    return [
        FailingShot(size, *(tuple(np.flatnonzero(bits).tolist()) for bits in (fired, flipped)))
        for size, fired, flipped in zip(
            sets.sizes.tolist(), unpack(events, faults.model.num_detectors), flips, strict=True
        )
    ]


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
