"""What the errors of a sampled shot say about each of its defects."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.graph.error_model import ErrorModel
from smd.kernels.batch import Defects
from smd.model.lattice.layout import Layout
from smd.networks.mamba.batch import RowReader
from smd.networks.mamba.error_labels import partner_classes

_PARITY_FEATURE = 12  # whether the defect's site has fired an odd number of times so far


def sides(layout: Layout) -> NDArray[np.int64]:
    """For each site, 1 if the shortest chain from it to a boundary flips the observable.

    Any other choice would give right labels too, but far more crossings to count.
    """
    boundary = -1
    edges = []
    for shape, flips in layout.shapes.items():
        ends = [site for _, site in shape if layout.types[site] == 0]
        if flips is not None and len(ends) in (1, 2):
            a, b, *_ = *ends, boundary
            edges += [(a, b, flips), (b, a, flips)]
    known = {boundary: 0}
    while ring := {b: known[a] ^ flips for a, b, flips in edges if a in known and b not in known}:
        known |= ring
    return np.array([known.get(site, 0) for site in range(len(layout.sites))])


class CountLabels:
    """Takes `faults`, a sparse (shots, errors) matrix of what happened, with the shots' `rows`."""

    def __init__(self, errors: ErrorModel, reader: RowReader) -> None:
        layout, starts = reader.layout, errors.detectors.indptr
        self._sides = sides(layout)
        sites = len(self._sides)
        self._cells = int(reader.position_of.max()) + 1
        # The network answers before the gauge, which lines the circuit up with its lattice.
        taken = (self._sides ^ reader.gauge[:, 0])[reader.position_of % sites]
        self._crosses = (errors.detectors @ taken + errors.observables.toarray()[:, 0]) % 2

        positions = reader.position_of[errors.detectors.indices].astype(np.int64)
        owners = np.repeat(np.arange(errors.num_errors), np.diff(starts))
        self._last = np.zeros(errors.num_errors, np.int64)
        np.maximum.at(self._last, owners, positions)
        self._first = self._last.copy()
        np.minimum.at(self._first, owners, positions)

        self._classes = partner_classes(errors, reader)

    def counts(self, faults: sparse.csr_array, rows: Defects) -> tuple[np.ndarray, np.ndarray]:
        """The rows after which no error is half seen, and the batch's running count at each.

        Only there is the count so far well defined. A shot's last row is always one of them.
        """
        sizes, places = np.diff(rows.offsets), self._places(rows)
        places[rows.offsets[1:][sizes > 0] - 1] = (np.flatnonzero(sizes) + 1) * self._cells - 1
        shots, errors = self._listed(faults)
        shots, errors = shots[sizes[shots] > 0], errors[sizes[shots] > 0]
        firsts, lasts = (shots * self._cells + ends[errors] for ends in (self._first, self._last))
        order = np.argsort(lasts)
        begun = np.searchsorted(np.sort(firsts), places, side="right")
        ended = np.searchsorted(lasts[order], places, side="right")
        crossings = np.append(0, np.cumsum(self._crosses[errors[order]]))[ended]
        # A site's defects count +1 and -1 in turn, which keeps the parity and the sum small.
        signs = 2 * rows.features[:, _PARITY_FEATURE].astype(np.int64) - 1
        beside = np.cumsum(self._sides[rows.positions % len(self._sides)] * signs)
        cuts = np.flatnonzero(begun == ended)
        return cuts, (crossings + beside)[cuts]

    def partners(self, faults: sparse.csr_array, rows: Defects) -> NDArray[np.int64]:
        """For each defect, the other end of an error at it: the boundary, or a site and a lag."""
        shots, errors = self._listed(faults)
        ends = self._classes[errors]
        places = np.repeat(shots, np.diff(ends.indptr)) * self._cells + ends.indices
        order = np.argsort(places, kind="stable")
        return ends.data[order[np.searchsorted(places[order], self._places(rows))]]

    def _places(self, rows: Defects) -> NDArray[np.int64]:
        """Positions, counted on through all the shots."""
        shots = np.repeat(np.arange(rows.num_shots), np.diff(rows.offsets))
        return shots * self._cells + rows.positions

    @staticmethod
    def _listed(faults: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        return np.repeat(np.arange(faults.shape[0]), np.diff(faults.indptr)), faults.indices
