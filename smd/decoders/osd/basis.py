"""A problem without the detectors of its other basis, for the decoders that do better so."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smd.data.bits import Bits, pack
from smd.decoders.osd._native import observed_detectors
from smd.graph._reader import number_rows
from smd.graph.error_model import ErrorModel
from smd.graph.problem import Problem, odd_chance, odd_entries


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
        own = np.flatnonzero(np.diff(fired.indptr))
        fired, flips = fired[own], whole.observables[own]
        groups = number_rows(flips, number_rows(fired, np.zeros(len(own), np.int32)))
        firsts = np.unique(groups, return_index=True)[1]
        members = odd_entries(own, groups, (len(whole.costs), len(firsts)))
        chances = odd_chance(members.T, whole.probabilities)
        problem = Problem.from_model(ErrorModel(chances, fired[firsts], flips[firsts]))
        return cls(problem, members, pack(is_own.view(np.uint8)))
