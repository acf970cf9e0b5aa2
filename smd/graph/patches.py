"""The independent patches of a model: no error touches the detectors or observables of two."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smd.graph.edges import Indices
from smd.graph.problem import Problem
from smd.graph.split import adjacency


@dataclass(frozen=True, eq=False)
class Patches:
    """Each patch numbers its own observables, so work on one does not grow with the others."""

    of_detectors: Indices
    of_observables: Indices
    columns: Indices  # (observables,): the number of each within its patch
    observables: Indices  # (patches, columns), padded with -1

    @classmethod
    def of(cls, problem: Problem) -> Self:
        count, total = problem.detectors.shape[1], problem.observables.shape[1]
        patch_of = np.zeros(count + total, np.int32)
        if total > 1:
            touched = sparse.hstack([problem.detectors, problem.observables], format="csr")
            firsts = np.repeat(touched.indices[touched.indptr[:-1]], np.diff(touched.indptr))
            joined = adjacency(np.column_stack([firsts, touched.indices]), len(patch_of))
            components = connected_components(joined, directed=False)[1]
            # Components with no observable count as a part of the first patch.
            observed = np.unique(components[count:])
            patch_of_component = np.zeros(len(components), np.int32)
            patch_of_component[observed] = np.arange(len(observed))
            patch_of = patch_of_component[components]
        own, order = patch_of[count:], np.argsort(patch_of[count:], kind="stable")
        columns = np.empty(total, np.int32)
        columns[order] = np.arange(total) - np.searchsorted(own[order], own[order])
        observables = np.full((own.max() + 1, columns.max() + 1), -1, np.int32)
        observables[own, columns] = np.arange(total)
        return cls(patch_of[:count], own, columns, observables)

    def __len__(self) -> int:
        return len(self.observables)

    def folded(self, problem: Problem) -> Problem:
        """The problem with a column for an observable, for syndromes that lie in one patch."""
        flips, width = problem.observables, self.observables.shape[1]
        entries = flips.data, self.columns[flips.indices], flips.indptr
        return replace(problem, observables=sparse.csr_array(entries, (flips.shape[0], width)))
