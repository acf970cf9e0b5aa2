"""What lies around each detector: all that the engine knows of an error model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import isqrt
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logit

from smd.data.limits import TooLargeError
from smd.graph._walks import rows_of
from smd.graph.edges import Edges, Flips, Indices, Reading, edges_of
from smd.graph.loops import Fold, shortened
from smd.graph.split import SplitModel, split_model

Floats = NDArray[np.float32]
ABSENT, EVEN, ODD = range(3)
LONGEST_GAP = 127
PAIR_FEATURES, LINK_FEATURES = 15, 9

_FIRST_TURNS, _ALL_TURNS = 14, 2**63
# Trained weights depend on these.
_NEAREST = 8
_DEFECTS_IN_REACH, _ARRIVALS = 30, (128, 600)
_ROW_OPTIONS = {"traced_edges": 3.3, "lit_edges": 2.4, "least_share": 0.01}
_LEAST_SHARE = 0.01
_MOST_ENTRIES = 200_000_000
_LEAST_UNDETECTED = 1e-7


def _no_indices() -> Indices:
    return np.zeros(0, np.int32)


def _no_floats() -> Floats:
    return np.zeros(0, np.float32)


@dataclass(frozen=True, eq=False, kw_only=True)
class Neighbourhoods:
    """Positions with equal surroundings share a row. An offset leads from a position to another.

    A row's pairs are the positions whose defects send it messages. Its links are the ways to
    end a defect there: singles (offset 0) first, and then those to later positions.
    """

    reading: Reading
    undetected: Floats  # (observables,): the logit of a flip that fires nothing
    row_of: Indices  # (positions,)
    pair_starts: Indices  # (rows + 1,)
    pair_offsets: Indices
    pair_kinds: Indices
    link_starts: Indices  # (rows + 1,)
    link_offsets: Indices
    link_ids: Indices  # picks a link's bias
    link_kinds: Indices  # picks its other weights
    link_labels: Indices
    link_priors: Floats  # log odds
    label_moves: Flips  # (observables, labels): ABSENT from that observable's sum, EVEN or ODD
    window: int  # a link spans at most this many defects of its sum
    nearest: int = 0  # a link must be among this many likeliest of one end; 0 keeps all
    # The edges of each link's walks, and those that they make likelier. See native/walks/links.h.
    path_starts: Indices = field(default_factory=_no_indices)
    path_keys: Indices = field(default_factory=_no_indices)
    path_shares: Floats = field(default_factory=_no_floats)
    boost_starts: Indices = field(default_factory=_no_indices)
    boost_keys: Indices = field(default_factory=_no_indices)
    boost_factors: Floats = field(default_factory=_no_floats)
    # By kind, where a network makes its weights from them.
    pair_features: Floats = field(default_factory=_no_floats)
    link_features: Floats = field(default_factory=_no_floats)
    firing_rate: float = 0.0  # the mean over the detectors
    front: float = 0.0  # the defects of a sum that an edge spans, where that is most
    faithful: bool = True  # False where the split into edges loses much
    # What the tables of a general network were made from. Of a long loop, `edges` holds only a few
    # turns, and `sources` names the position there of which each position is a copy.
    edges: Edges | None = None
    sources: Indices | None = None

    @property
    def num_detectors(self) -> int:
        return len(self.reading.position_of)

    @property
    def num_observables(self) -> int:
        return len(self.undetected)


def unraised_shares(link_features: Any) -> Any:
    """(link kinds, 1): the share of a link's odds that is left when no other link raises it.

    That is the share from errors with no other part, for a link short enough to be raised.
    """
    is_traced, root = link_features[:, 1:2], link_features[:, 5:6] / 2
    return 1 + is_traced * (root**2 + _LEAST_SHARE - 1)


def neighbourhoods_of(
    dem: stim.DetectorErrorModel, whole_split: Callable[[], SplitModel] | None = None
) -> Neighbourhoods:
    """Raises UnmatchableError if the errors do not split into edges. Long loops stay rolled.

    `whole_split` gives `split_model(dem)`, for a caller that keeps it.
    """
    turns = _FIRST_TURNS
    while True:
        short, folds = shortened(dem, turns)
        model = whole_split() if whole_split and not folds else split_model(short)
        edges = edges_of(model, may_reorder=not folds)
        # These two add up over the turns, which a shortened loop would get wrong.
        if folds and (edges.undetected.any() or (model.probabilities > 0.5).any()):
            turns = _ALL_TURNS
            continue
        # The middle turn must lie beyond the reach of the walks from both ends. Those from the
        # boundary cross the code, whose width is about the root of a round's detectors.
        needed = max(
            (
                2 * _arrivals(edges) // max(1, fold.period) + isqrt(fold.period) + 10
                for fold in folds
            ),
            default=0,
        )
        if turns == _FIRST_TURNS and needed > turns:
            turns = needed
            continue
        if _folds_hold(model, folds, dem.num_detectors):
            found = replace(_from_edges(edges), faithful=model.faithful)
            if (whole := _unfolded(found, folds)) is not None:
                return whole
        turns *= 2


def _folds_hold(short: SplitModel, folds: list[Fold], num_detectors: int) -> bool:
    """Whether no detector or edge reaches so far into a loop that the cut would move it."""
    ends = short.edge_ends
    longest = int((ends[:, 1] - ends[:, 0]).max(initial=0))
    removed = sum(fold.removed * fold.period for fold in folds)
    return short.num_detectors + removed == num_detectors and all(
        longest < (fold.kept // 2 - 2) * fold.period for fold in folds
    )


def _arrivals(edges: Edges) -> int:
    rates = edges.firing_rates[edges.firing_rates > 0]
    typical = float(np.median(rates)) if len(rates) else 1.0
    return int(np.clip(_DEFECTS_IN_REACH / typical, *_ARRIVALS))


def row_options(edges: Edges) -> dict[str, float]:
    """The struct RowOptions in native/walks/links.h."""
    return _ROW_OPTIONS | {"arrivals": _arrivals(edges), "most_entries": _MOST_ENTRIES}


def _from_edges(edges: Edges) -> Neighbourhoods:
    try:
        rows = rows_of(edges, row_options(edges))
    except OverflowError as error:
        raise TooLargeError(str(error)) from None
    present = edges.observed_sets[rows.pop("label_observed")]
    packed = rows.pop("label_flips").reshape(len(present), -1)
    odd = np.unpackbits(packed, axis=1, count=present.shape[1], bitorder="little")
    rows["pair_features"] = rows["pair_features"].reshape(-1, PAIR_FEATURES)
    rows["link_features"] = rows["link_features"].reshape(-1, LINK_FEATURES)
    return Neighbourhoods(
        **rows,  # type: ignore[arg-type]
        reading=edges.reading,
        undetected=logit(np.maximum(edges.undetected, _LEAST_UNDETECTED)).astype(np.float32),
        link_ids=rows["link_kinds"],
        label_moves=np.ascontiguousarray((present * (EVEN + odd)).T),
        window=LONGEST_GAP,
        nearest=_NEAREST,
        firing_rate=float(edges.firing_rates.mean()),
        front=_front(edges),
        edges=edges,
    )


def _front(edges: Edges) -> float:
    widest = 0.0
    inner = edges.ends[edges.ends[:, 1] >= 0]
    positions, spanning = _grouped(edges.observed), _grouped(edges.observed[inner[:, 0]])
    sets_of_observables = sparse.csr_array(edges.observed_sets).T.tolil().rows
    for sets in set(map(tuple, sets_of_observables)):
        if own := [spanning[one] for one in sets if one in spanning]:
            counted = np.sort(np.concatenate([positions[one] for one in sets]))
            so_far = np.cumsum(edges.firing_rates[counted])
            spans = np.diff(so_far[np.searchsorted(counted, inner[np.concatenate(own)])], axis=1)
            widest = max(widest, float(np.quantile(spans, 0.9)))
    return widest


def _grouped(keys: Indices) -> dict[int, NDArray[np.intp]]:
    """The places of each key."""
    order = np.argsort(keys, kind="stable")
    found, starts = np.unique(keys[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts)[1:], strict=True))


def _unfolded(short: Neighbourhoods, folds: list[Fold]) -> Neighbourhoods | None:
    """`short` with the middle turn of each loop repeated; None if its neighbours differ."""
    if not folds:
        return short
    reading, own = short.reading, np.arange(short.num_detectors, dtype=np.int32)
    dropped = reading.position_of < 0
    columns = np.stack(
        [short.row_of, reading.gauge_of, dropped, (reading.position_of - own) * ~dropped]
    )
    sources, done = [], 0
    for fold in folds:
        cut = fold.start + (fold.kept - 1) // 2 * fold.period
        turn = own[cut : cut + fold.period]
        if not np.array_equal(columns[:, turn], columns[:, turn + fold.period]):
            return None
        sources += [own[done:cut], np.tile(turn, fold.removed)]
        done = cut
    source = np.concatenate([*sources, own[done:]])
    count = len(source)
    row_of, gauge_of, dropped, shifts = (column[source] for column in columns)
    position_of = np.where(dropped, -1, np.arange(count, dtype=np.int32) + shifts)
    reading = replace(
        reading, position_of=position_of, assumed=np.zeros(count, np.uint8), gauge_of=gauge_of
    )
    return replace(short, reading=reading, row_of=row_of, sources=source)
