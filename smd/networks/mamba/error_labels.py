"""What the errors of a sampled shot say about each of its defects.

Give each site a *side*: 1 if its shortest chain to a boundary flips the observable. An error
*crosses* if its own flip differs from the summed sides of its detectors. A shot's flip is then the
parity of a count: the errors that cross, and the defects on side 1.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.graph.error_model import ErrorModel
from smd.kernels.batch import Defects
from smd.networks.mamba.batch import RowReader
from smd.networks.mamba.config import PAPER_FEATURES

Integers = NDArray[np.int64]
BOUNDARY, UNKNOWN = 0, -100  # as a partner. An error on three detectors of one type has none.
PARTNER_LAGS = 3  # the round before, the same, and the one after
LAGS = 8  # The last is that of a shot's first defect, and the one before it stands for all longer.
_MEASUREMENT = PAPER_FEATURES.index("measurement")


def sides(errors: ErrorModel, site_of: Integers, types: np.ndarray) -> Integers:
    """(sites, observables). Any other choice would be right too, but more errors would cross."""
    starts, boundary = errors.detectors.indptr, len(types)
    sizes, ends = np.diff(starts), site_of[errors.detectors.indices]
    edges = np.flatnonzero((sizes == 1) | (sizes == 2))
    edges = edges[np.argsort(errors.probabilities[edges])]  # so that the likeliest is written last
    a, b = ends[starts[edges]], ends[starts[edges + 1] - 1]
    alike = types[a] == types[b]
    a, b = a[alike], np.where(sizes[edges] == 2, b, boundary)[alike]
    flips = errors.observables[edges[alike]].toarray().astype(np.int64)
    found = np.zeros((boundary + 1, flips.shape[1]), np.int64)
    known = np.arange(boundary + 1) == boundary
    while (ring := known[a] != known[b]).any():
        near, far = np.where(known[a], a, b)[ring], np.where(known[a], b, a)[ring]
        found[far], known[far] = found[near] ^ flips[ring], True
    return found[:boundary]


def partner_classes(errors: ErrorModel, reader: RowReader) -> sparse.csr_array:
    """(errors, positions): at each end of an error, the class that names its other end."""
    types, starts = reader.layout.types, errors.detectors.indptr
    sites, cells = len(types), int(reader.position_of.max()) + 1
    positions = reader.position_of[errors.detectors.indices].astype(np.int64)
    owners = np.repeat(np.arange(errors.num_errors), np.diff(starts))
    components = 2 * owners + types[positions % sites]
    sizes = np.bincount(components)[components]
    others = np.bincount(components, positions).astype(np.int64)[components] - positions
    lags = np.clip(others // sites - positions // sites, -1, 1)
    paired = BOUNDARY + 1 + (lags + 1) * sites + others % sites
    classes = np.select([sizes == 1, sizes == 2], [BOUNDARY, paired], UNKNOWN)
    return sparse.csr_array((classes, positions, starts), (errors.num_errors, cells))


class ErrorLabels:
    """Takes `faults`, a sparse (shots, errors) matrix of what happened, with the shots' `rows`."""

    def __init__(self, errors: ErrorModel, reader: RowReader) -> None:
        types, starts = reader.layout.types, errors.detectors.indptr
        self._sites = sites = len(types)
        self._cells = int(reader.position_of.max()) + 1
        taken = sides(errors, reader.position_of % sites, types)
        # The network answers before the gauge, which lines the circuit up with its lattice.
        self._sides = taken ^ reader.gauge
        crossed = errors.detectors @ taken[reader.position_of % sites]
        self._crosses = (crossed + errors.observables.toarray()) % 2 == 1

        positions = reader.position_of[errors.detectors.indices].astype(np.int64)
        owners = np.repeat(np.arange(errors.num_errors), np.diff(starts))
        # For each observable, an error's last position among the checks that bear on it.
        self._last = np.zeros(self._crosses.shape, np.int64)
        for index, side in enumerate(taken.T):
            bears = np.isin(types[positions % sites], types[side > 0])
            np.maximum.at(self._last[:, index], owners[bears], positions[bears])

        self._classes = partner_classes(errors, reader)

    def __call__(self, faults: sparse.csr_array, rows: Defects) -> dict[str, np.ndarray]:
        """Arrays with a row for each defect."""
        sizes = np.diff(rows.offsets)
        firsts = np.repeat(rows.offsets[:-1], sizes)
        # Positions, counted on through all the shots.
        places = np.repeat(np.arange(len(sizes)), sizes) * self._cells + rows.positions
        shots = np.repeat(np.arange(len(sizes)), np.diff(faults.indptr))
        seen = sizes[shots] > 0
        shots, errors = shots[seen], faults.indices[seen]
        partners = self._partners(shots, errors, places)

        # A shot's last defect answers for all that comes after it.
        places[rows.offsets[1:][sizes > 0] - 1] = (np.flatnonzero(sizes) + 1) * self._cells - 1
        # A site's defects count +1 and -1 in turn, which keeps the parity and the sum small.
        signs = 2 * rows.features[:, _MEASUREMENT, None].astype(np.int64) - 1
        steps = self._sides[rows.positions % self._sites] * signs
        for index, crosses in enumerate(self._crosses[errors].T):
            lasts = shots[crosses] * self._cells + self._last[errors[crosses], index]
            steps[:, index] += np.bincount(np.searchsorted(places, lasts), minlength=len(places))
        totals = np.pad(steps.cumsum(0), ((1, 0), (0, 0)))
        lags = np.minimum(np.diff(rows.positions // self._sites, prepend=0), LAGS - 2)
        return {
            "partner": partners,
            "lag": np.where(firsts == np.arange(len(firsts)), LAGS - 1, lags).astype(np.int64),
            "step": steps.astype(np.float32),
            "count": (totals[1:] - totals[firsts]).astype(np.float32),
            "weight": np.ones(len(places), np.float32),
        }

    def _partners(self, shots: Integers, errors: Integers, places: Integers) -> Integers:
        """For each defect, the other end of an error at it: the boundary, or a site and a lag."""
        ends = self._classes[errors]
        touched = np.repeat(shots, np.diff(ends.indptr)) * self._cells + ends.indices
        order = np.argsort(touched, kind="stable")
        return ends.data[order[np.searchsorted(touched[order], places)]]
