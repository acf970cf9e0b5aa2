"""A device's sites, for which a fine-tuned general network has weights of its own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smd.graph.edges import Indices, Reading

Places = tuple[tuple[float, float], ...]
_HISTORY = 8  # rounds, as in engine/native/site_features.h
_ADJACENT = 1.5  # times the least distance between two sites


@dataclass(frozen=True, eq=False)
class SiteFeatures:
    """What the reader needs to give each defect its features."""

    count: int
    site_of: Indices  # (positions,)
    round_of: Indices
    nearness: NDArray[np.uint8]  # (sites, sites): 0 for the same, 1 for adjacent, else 2
    history_reach: Indices  # (1,): the positions between two defects that see each other


def places_of(coordinates: NDArray[np.float64]) -> Places:
    """Each distinct (x, y) of the detectors. None, unless all have an x, a y and a time."""
    if not np.isfinite(coordinates[:, :3]).all():
        return ()
    return tuple(map(tuple, np.unique(coordinates[:, :2].round(3), axis=0).tolist()))


def site_features(
    places: Places,
    count: int,
    coordinates: NDArray[np.float64],
    rounds: NDArray[np.int64],
    reading: Reading,
) -> SiteFeatures:
    own = places_of(coordinates)
    if not own or not set(own) <= set(places):
        fault = f"one at {min(set(own) - set(places))}" if own else "some with no (x, y, t)"
        raise ValueError(
            f"The checkpoint has weights for the detectors of its own device, but this model has "
            f"{fault}. Pass a model of that device, or use checkpoint='general'."
        )
    spots = np.array(places) @ [1, 1j]
    order = spots.argsort()
    sites = order[np.searchsorted(spots[order], coordinates[:, :2].round(3) @ [1, 1j])]
    apart = np.abs(spots[:, None] - spots)
    nearness = (apart > 0).astype(np.uint8) + (
        apart > _ADJACENT * apart[apart > 0].min(initial=np.inf)
    )
    site_of, round_of = np.zeros((2, len(rounds)), np.int32)
    kept = reading.position_of >= 0
    positions = reading.position_of[kept]
    site_of[positions], round_of[positions] = sites[kept], rounds[kept]
    firsts, lasts = np.full(rounds.max() + 1, len(rounds)), np.zeros(rounds.max() + 1, np.int64)
    np.minimum.at(firsts, rounds[kept], positions)
    np.maximum.at(lasts, rounds[kept], positions)
    lags = range(-_HISTORY, _HISTORY + 1)
    later = (lasts[np.clip(np.arange(len(lasts)) + lag, 0, len(lasts) - 1)] for lag in lags)
    reach = max(int((ends - firsts).max()) for ends in later)
    return SiteFeatures(count, site_of, round_of, nearness, np.array([max(0, reach)], np.int32))
