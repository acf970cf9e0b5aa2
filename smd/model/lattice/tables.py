"""Look-up tables that turn the sites of defects into the network's inputs.

They are made once, from the training model, and stored in the checkpoint.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from smd.model.lattice.layout import Layout, Survey
from smd.model.lattice.link_priors import link_priors, observable_sector

MAX_TABLE_ENTRIES = 50_000_000
SINGLE = -1  # In a key, stands where a pair has its distance in rounds.
BOUNDARIES = ("nearest", "logical")
Indices = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Tables:
    """-1 marks an entry that is absent. A key names a kind in a way that holds across layouts."""

    site_features: NDArray[np.float32]  # (sites, 5): x, y, type, distances to two boundaries
    site_neighbours: Indices  # (sites, 4): the nearest sites of the same type
    pair_kinds: Indices  # (sites, sites, 2 reach + 1); a defect with itself has its site's kind
    pair_keys: Indices  # (shared kinds, 5); the kinds of the sites follow these
    pair_links: Indices  # (observables, sites, sites, rounds later) -> link
    single_links: Indices  # (observables, sites) -> the even link; the odd one is the next
    link_kinds: Indices  # (links,)
    link_parities: Indices  # (links,)
    link_keys: Indices  # (link kinds, 5)
    link_priors: NDArray[np.float32]  # (links,): log odds under the training model

    @property
    def num_pair_kinds(self) -> int:
        return len(self.pair_keys) + len(self.site_features)

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def check(self, layout: Layout) -> None:
        """Refuse tables that would send compiled code out of bounds."""
        sites, links, chains = len(layout.sites), len(self.link_priors), len(self.single_links)
        expected = [
            (self.site_neighbours, (sites, 4), -1, sites),
            (
                self.pair_kinds,
                (sites, sites, self.pair_kinds.shape[-1] | 1),
                -1,
                self.num_pair_kinds,
            ),
            (self.pair_links, (chains, sites, sites, self.pair_links.shape[-1]), -1, links),
            (self.single_links, (chains, sites), -1, links - 1),
            (self.link_kinds, (links,), 0, len(self.link_keys)),
            (self.link_parities, (links,), 0, 2),
        ]
        if (
            self.site_features.shape != (sites, 5)
            or chains != (layout.num_observables if links else 0)
            or any(
                table.shape != shape or ((table < low) | (table >= high)).any()
                for table, shape, low, high in expected
            )
        ):
            raise ValueError("The tables do not match the layout.")


def build_tables(
    model: Survey, *, pair_hops: int, link_rounds: int, boundaries: str = "nearest"
) -> Tables:
    layout = model.layout
    return Tables(
        site_features(layout, boundaries),
        site_neighbours(layout),
        *_pair_tables(layout, pair_hops),
        *_link_tables(model, link_rounds),
    )


def links_fit(layout: Layout, link_rounds: int) -> bool:
    entries = layout.num_observables * len(layout.sites) ** 2 * (link_rounds + 1)
    return entries <= MAX_TABLE_ENTRIES


def site_features(layout: Layout, boundaries: str = "nearest") -> NDArray[np.float32]:
    measure = _to_nearest_boundaries if boundaries == "nearest" else _to_logical_boundaries
    columns = np.column_stack([layout.sites[:, :2], layout.types, measure(layout)])
    return (columns / np.maximum(columns.max(axis=0), 1)).astype(np.float32)


def _to_logical_boundaries(layout: Layout) -> NDArray[np.float64]:
    """For each type of a rotated surface code, the distance to one of its two boundaries.

    For the memory's own type it is the boundary along which the observable lies.
    """

    def rows(places: np.ndarray) -> int:
        return len(np.unique(places))

    x, y = layout.sites[:, :2].T
    # A device's patch is turned by 45°. Along its own axes the sites lie in the fewest rows.
    axes = min((x, y), (x + y, x - y), key=lambda pair: rows(pair[0]) + rows(pair[1]))
    # A type has fewer rows from one of its boundaries to the other than it has along them.
    across, along = sorted(axes, key=lambda places: rows(places[layout.types == 0]))
    flipping = [site for shape, flips in layout.shapes.items() if flips for _, site in shape]
    if flipping and across[flipping].mean() > across.mean():
        across = -across
    return np.column_stack([across - across.min(), along - along.min()]).astype(np.float64)


def _to_nearest_boundaries(layout: Layout) -> NDArray[np.float64]:
    """For each type, the errors from a site to the nearest one at which a chain can end."""
    count = len(layout.sites)
    adjacent = np.zeros((count, count))
    for a, b, _ in layout.connections:
        adjacent[a, b] = 1
    hops = shortest_path(adjacent, directed=False, unweighted=True)
    distances = np.zeros((count, 2))
    for kind in (0, 1):
        # Where errors end: a site whose partner in an error is missing, in every round. The
        # first and last rounds end errors everywhere, so go by the count of neighbours too.
        same = layout.types == kind
        degree = (hops[:, same] == 1).sum(axis=1)
        alone = np.zeros(count, bool)
        for shape in layout.shapes:
            own = [site for _, site in shape if same[site]]
            alone[own] |= len(own) == 1
        edge = alone & (degree < degree[same].max(initial=0)) if alone[same].all() else alone
        if edge.any():
            distances[:, kind] = np.nan_to_num(hops[:, edge].min(axis=1), posinf=0)
    return distances


def site_neighbours(layout: Layout) -> Indices:
    position = layout.sites[:, 0] + 1j * layout.sites[:, 1]
    offsets = position[None] - position[:, None]
    same = (layout.types[None] == layout.types[:, None]) & (offsets != 0)
    nearest = np.abs(offsets[same]).min(initial=np.inf)
    neighbours = np.full((len(position), 4), -1, np.int32)
    for a, b in np.argwhere(same & (np.abs(offsets) < 1.01 * nearest)):
        neighbours[a, int((np.angle(offsets[a, b]) + 0.1) // (np.pi / 2)) % 4] = b
    return neighbours


def pair_keys(layout: Layout, a: np.ndarray, b: np.ndarray, later: np.ndarray) -> np.ndarray:
    """What pairs share when one is a shifted copy of the other."""
    roles = layout.types + 2 * layout.sites[:, 2]
    return np.column_stack([later, roles[a], roles[b], (layout.sites[b] - layout.sites[a])[:, :2]])


def _pair_tables(layout: Layout, hops: int) -> tuple[Indices, Indices]:
    """Two defects exchange messages when a chain of at most `hops` errors joins them."""
    count = len(layout.sites)
    reach = hops * max((later for _, _, later in layout.connections), default=0)
    reach = min(reach, hops)
    steps = np.zeros((2 * reach + 1, count, count), np.float32)
    for a, b, later in layout.connections:
        if later <= reach:
            steps[reach + later, a, b] = steps[reach - later, b, a] = 1
    near = np.zeros(steps.shape, bool)
    near[reach] = np.eye(count, dtype=bool)
    for _ in range(hops):
        before = near.astype(np.float32)
        for time, step in np.ndindex(len(steps), len(steps)):
            if 0 <= time + step - reach < len(steps):
                near[time + step - reach] |= before[time] @ sparse.csr_array(steps[step]) > 0
    own = np.arange(count)
    near[reach, own, own] = False
    times, firsts, seconds = np.nonzero(near)
    all_keys = pair_keys(layout, firsts, seconds, times - reach)
    keys, kinds = np.unique(all_keys, axis=0, return_inverse=True)
    table = np.full((count, count, len(steps)), -1, np.int32)
    table[firsts, seconds, times] = kinds
    table[own, own, reach] = len(keys) + own
    return table, keys.astype(np.int32)


def _link_tables(model: Survey, link_rounds: int) -> tuple[np.ndarray, ...]:
    layout = model.layout
    count = len(layout.sites)
    # Other readouts need no links, but training picks its hard shots by the priors all the same.
    observables = layout.num_observables if links_fit(layout, link_rounds) else 0
    rounds = min(link_rounds, layout.num_slices - 1)
    pair_links = np.full((observables, count, count, rounds + 1), -1, np.int32)
    single_links = np.full((observables, count), -1, np.int32)
    keys: list[np.ndarray] = [np.zeros((0, 5), int)]
    parities: list[np.ndarray] = [np.zeros(0, int)]
    priors: list[np.ndarray] = [np.zeros(0)]
    for observable in range(observables):
        sector = observable_sector(model, observable)
        found = link_priors(model, observable, sector, rounds)
        first = sum(map(len, priors))
        single_links[observable, sector] = first + 2 * np.arange(len(sector))
        site, parity = np.repeat(sector, 2), np.tile([0, 1], len(sector))
        keys.append(np.column_stack(np.broadcast_arrays(SINGLE, observable, parity, site, 0)))
        parities.append(parity)
        priors.append(found.singles.ravel())
        later, a, b = np.nonzero(found.worthwhile)
        pair_links[observable, sector[a], sector[b], later] = first + len(site) + np.arange(len(a))
        keys.append(pair_keys(layout, sector[a], sector[b], later))
        parities.append(found.pair_parities[later, a, b])
        priors.append(found.pairs[later, a, b])
    link_keys, link_kinds = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
    return (
        pair_links,
        single_links,
        link_kinds.astype(np.int32),
        np.concatenate(parities).astype(np.int32),
        link_keys.astype(np.int32),
        np.concatenate(priors).astype(np.float32),
    )
