"""A problem without the detectors of its other basis, for the decoders that do better so."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smd.data.bits import Bits, pack
from smd.decoders.osd._native import observed_detectors
from smd.graph.problem import Problem, odd_entries, rows_with_effects
from smd.graph.rounds import merged


@dataclass(frozen=True)
class OneBasis:
    problem: Problem  # with the same columns, and nothing assumed
    members: sparse.csr_array  # (errors of the whole problem, errors of this one)
    mask: Bits  # its detectors, bit-packed

    @classmethod
    def of(cls, whole: Problem) -> "OneBasis | None":
        """None unless the model has two bases, and all its observables are of one."""
        is_own = observed_detectors(whole)
        if is_own is None or not whole.observables.nnz:
            return None
        fired = whole.detectors.copy()
        fired.data = is_own[fired.indices].astype(np.uint8)
        fired.eliminate_zeros()
        problem = Problem.from_model(merged(whole.probabilities, fired, whole.observables))
        rows = rows_with_effects(problem, fired, whole.observables)
        known = np.flatnonzero(rows >= 0)
        members = odd_entries(known, rows[known], (len(rows), len(problem.costs)))
        return cls(problem, members, pack(is_own.view(np.uint8)))
