"""Errors as two parts: on the detectors of the observables' basis, and on the other detectors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smd.graph._reader import number_rows
from smd.graph.error_model import take_rows
from smd.graph.problem import Problem


@dataclass(frozen=True)
class Parts:
    """The distinct parts of a problem's errors. The own parts come first."""

    detectors: sparse.csr_array  # (parts, detectors)
    observables: sparse.csr_array  # (own parts, observables)
    pure_odds: NDArray[np.float64]  # of the errors that are this part and no more
    joint_odds: sparse.csr_array  # (parts, parts), symmetric: of the errors that are both

    @classmethod
    def of(cls, problem: Problem) -> "Parts | None":
        """None if the observables need both bases or neither, or a part never happens alone."""
        is_own = own_detectors(problem)
        own, other = (_within(problem.detectors, kept) for kept in (is_own, ~is_own))
        has_own, has_other = np.diff(own.indptr) > 0, np.diff(other.indptr) > 0
        flips = np.diff(problem.observables.indptr) > 0
        if not has_other.any() or not flips.any() or (flips & ~has_own).any():
            return None
        zeros = np.zeros(len(flips), np.int32)
        own_rows, own_of = _distinct(
            number_rows(problem.observables, number_rows(own, zeros)), has_own
        )
        other_rows, other_of = _distinct(number_rows(other, zeros), has_other)
        other_of += len(own_rows)
        count, both = len(own_rows) + len(other_rows), has_own & has_other
        odds = np.exp(-problem.costs)
        pure = np.bincount(np.where(has_own, own_of, other_of)[~both], odds[~both], count)
        if not pure.all():  # An answer in one basis might then be impossible in the other.
            return None
        joint = sparse.csr_array((odds[both], (own_of[both], other_of[both])), (count, count))
        return cls(
            sparse.vstack([take_rows(own, own_rows), take_rows(other, other_rows)], format="csr"),
            take_rows(problem.observables, own_rows),
            pure.astype(np.float64),
            sparse.csr_array(joint + joint.T),
        )


def own_detectors(problem: Problem) -> NDArray[np.bool_]:
    """Small errors that are no sum of two others join detectors of one basis."""
    fired, count = problem.detectors, problem.detectors.shape[1]
    sizes = np.diff(fired.indptr)
    rows = [np.flatnonzero(sizes == size) for size in (1, 2, 3)]
    singles, pairs, triples = (
        fired.indices[fired.indptr[some, None] + np.arange(size)].astype(np.int64)
        for size, some in enumerate(rows, 1)
    )
    alone, keys = np.isin(np.arange(count), singles), pairs @ [count, 1]
    triple_is_sum = np.zeros(len(triples), np.bool_)
    for place in range(3):
        rest = np.delete(triples, place, axis=1) @ [count, 1]
        triple_is_sum |= alone[triples[:, place]] & np.isin(rest, keys)
    simple = np.concatenate([rows[0], rows[1][~alone[pairs].all(axis=1)], rows[2][~triple_is_sum]])
    links = take_rows(fired, simple).astype(np.float32)
    sectors = connected_components(links.T @ links, directed=False)[1]
    flipping = simple[np.diff(problem.observables.indptr)[simple] > 0]
    return np.isin(sectors, sectors[fired.indices[fired.indptr[flipping]]])


def _within(rows: sparse.csr_array, columns: NDArray[np.bool_]) -> sparse.csr_array:
    kept = rows.copy()
    kept.data = columns[kept.indices].astype(np.uint8)
    kept.eliminate_zeros()
    return kept


def _distinct(
    groups: NDArray[np.int32], counted: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """A row of each group that has counted rows, and each counted row's place among those."""
    _, firsts, inverse = np.unique(groups[counted], return_index=True, return_inverse=True)
    places = np.zeros(len(groups), np.intp)
    places[counted] = inverse
    return np.flatnonzero(counted)[firsts], places
