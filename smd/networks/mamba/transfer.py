"""Carries trained weights over to another layout: another distance, basis or device."""

import contextlib
from dataclasses import replace

import numpy as np

from smd.model.checkpoint import Lattice
from smd.model.lattice.alignment import LayoutMismatch, align
from smd.model.lattice.layout import Layout
from smd.model.lattice.tables import SINGLE, Tables, pair_keys


def carry_over(
    old: Lattice, old_weights: dict[str, np.ndarray], new: Lattice, weights: dict[str, np.ndarray]
) -> None:
    """Overwrite those of `weights` that `old` has a match for. A table's rows go by their keys."""
    layout, tables = new.layout, new.tables
    known = _connection_keys(old.layout)
    wanted = np.array(sorted(_connection_keys(layout))).reshape(-1, 5)
    # The lattices may be turned, mirrored and scaled against each other.
    turn = max(
        _candidate_turns(old.layout, layout),
        key=lambda turn: len(known.intersection(map(tuple, _turned(wanted, turn).tolist()))),
    )
    like = _similar_sites(old.layout, layout, turn)
    shared_rows = _rows(_turned(tables.pair_keys, turn), old.tables.pair_keys)
    pair_rows = np.concatenate([shared_rows, len(old.tables.pair_keys) + like])
    link_rows = _rows(_old_link_keys(old.tables, tables, turn, like), old.tables.link_keys)
    for name, weight in weights.items():
        stored = old_weights.get(name)
        if stored is None or name.endswith("link_bias"):
            continue
        if name.endswith(("pair_embedding", "pair_table", "link_table")):
            rows = link_rows if name.endswith("link_table") else pair_rows
            weight[rows >= 0] = stored[rows[rows >= 0]]
        elif stored.shape == weight.shape:
            weight[...] = stored


def moved_lattice(old: Lattice, new: Layout) -> Lattice | None:
    """`old` at the coordinates of `new`, if they are one patch but for a turn and a scale.

    The paper's network reads a site's features and its place in the order. This keeps both, as
    from a simulated patch to a device's, which is turned by 45°.
    """
    if len(new.sites) != len(old.layout.sites):
        return None
    for turn in _candidate_turns(old.layout, new):
        like = _similar_sites(old.layout, new, turn)
        if len(np.unique(like)) == len(like):
            layout = replace(old.layout, sites=new.sites[np.argsort(like)])
            with contextlib.suppress(LayoutMismatch):
                align(new, layout)
                return replace(old, layout=layout)
    return None


def _connection_keys(layout: Layout) -> set[tuple[int, ...]]:
    a, b, later = np.array(sorted(layout.connections), dtype=int).reshape(-1, 3).T
    both_ways = np.concatenate([pair_keys(layout, a, b, later), pair_keys(layout, b, a, -later)])
    return set(map(tuple, both_ways.tolist()))


def _candidate_turns(old: Layout, new: Layout) -> list[np.ndarray]:
    """The 2 x 2 matrices that take the new lattice's shortest step to one of the old one's."""
    (a, b), (c, d) = _shortest_step(old), _shortest_step(new)
    to_old, from_new = np.array([[a, b], [-b, a]]), np.linalg.inv([[c, d], [-d, c]])
    square = [
        np.diag(signs)[axes]
        for axes in ([0, 1], [1, 0])
        for signs in ([1, 1], [-1, -1], [-1, 1], [1, -1])
    ]
    return [from_new @ symmetry @ to_old for symmetry in square]


def _shortest_step(layout: Layout) -> np.ndarray:
    offsets = layout.sites[None, :, :2] - layout.sites[:, None, :2]
    steps = offsets[offsets.any(axis=2)]
    if not len(steps):
        return np.array([1, 0])
    return steps[np.lexsort((*steps.T, (steps**2).sum(axis=1)))[0]]


def _turned(keys: np.ndarray, turn: np.ndarray) -> np.ndarray:
    return np.column_stack([keys[:, :3], np.rint(keys[:, 3:] @ turn).astype(int)])


def _similar_sites(old: Layout, new: Layout, turn: np.ndarray) -> np.ndarray:
    """For each new site, the old one of its type that lies most like it in its patch."""

    def places(positions: np.ndarray, types: np.ndarray) -> np.ndarray:
        centred = positions - positions.mean(axis=0)
        return np.column_stack([centred / max(1, np.abs(centred).max()), 10 * types])

    before, now = places(old.sites[:, :2], old.types), places(new.sites[:, :2] @ turn, new.types)
    return np.linalg.norm(now[:, None] - before[None], axis=2).argmin(axis=1)


def _old_link_keys(old: Tables, new: Tables, turn: np.ndarray, like: np.ndarray) -> np.ndarray:
    keys = _turned(new.link_keys, turn)
    # Within a round, links run from the lower site to the higher.
    backward = (keys[:, 0] == 0) & ((keys[:, 3] < 0) | ((keys[:, 3] == 0) & (keys[:, 4] < 0)))
    keys[backward] = keys[backward][:, [0, 2, 1, 3, 4]] * [1, 1, 1, -1, -1]
    for row in np.flatnonzero(keys[:, 0] == SINGLE):
        _, observable, parity, site, _ = new.link_keys[row]
        if observable < len(old.single_links):
            # The observable may lie on the other side: the likelier link takes the likelier's row.
            swap = _leans_odd(new, observable, site) != _leans_odd(old, observable, like[site])
            keys[row] = SINGLE, observable, parity ^ swap, like[site], 0
    return keys


def _leans_odd(tables: Tables, observable: int, site: int) -> bool:
    even = tables.single_links[observable, site]
    return bool(tables.link_priors[even + 1] > tables.link_priors[even])


def _rows(keys: np.ndarray, old_keys: np.ndarray) -> np.ndarray:
    known = {tuple(key): row for row, key in enumerate(old_keys.tolist())}
    return np.array([known.get(tuple(key), -1) for key in keys.tolist()], dtype=np.int64)
