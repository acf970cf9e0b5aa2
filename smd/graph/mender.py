"""Completes sets of errors, so that each explains its shot and gives its prediction."""

import threading

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.codes import gf2
from smd.data.bits import Bits
from smd.graph.problem import Problem, incidence, product_mod_2, sparse_shots, toggled


class Mender:
    """Adds errors to a set until it has a given effect, by Gaussian elimination."""

    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.model
        self._effects = sparse.csr_array(sparse.hstack([model.observables, model.detectors]))
        # Below its effect, a row of the span has a bit for each error of `_basis` that is in it.
        self._span, self._basis = gf2.Span(), list[int]()
        # The likeliest errors go into the basis first, and only as many as are needed.
        chances = np.minimum(model.probabilities, 1 - model.probabilities)
        self._waiting = np.argsort(chances, kind="stable")[np.sum(chances == 0) :].tolist()
        self._lock = threading.Lock()

    def mended(self, errors: sparse.csr_array, shots: Bits, flips: Bits) -> sparse.csr_array:
        """From rows of the problem's errors, to rows of its model's."""
        problem, model = self._problem, self._problem.model
        shape = len(shots), model.num_errors
        errors = sparse.csr_array((errors.data, problem.kept[errors.indices], errors.indptr), shape)
        errors = toggled(errors, incidence([problem.assumed.tolist()] * len(shots), shape[1]))
        wanted = sparse.hstack([sparse.csr_array(flips), sparse_shots(shots, model.num_detectors)])
        wrong = toggled(product_mod_2(errors, self._effects), sparse.csr_array(wanted))
        with self._lock:  # The basis grows.
            added = [self._errors_with(row) for row in np.split(wrong.indices, wrong.indptr[1:-1])]
        return toggled(errors, incidence(added[: len(shots)], shape[1]))

    def _errors_with(self, effect: NDArray[np.int32]) -> list[int]:
        width = self._effects.shape[1]
        left = self._span.reduced(gf2.to_int(effect.tolist()) << width)
        while left >> width and self._waiting:
            error = self._waiting.pop()
            own = self._effects.indices[slice(*self._effects.indptr[error : error + 2])]
            row = self._span.reduced(gf2.to_int(own.tolist()) << width | 1 << len(self._basis))
            if row >> width:
                self._basis.append(error)
                self._span.add(row)
                left = self._span.reduced(left)
        if left >> width:
            raise ValueError(
                "No errors both explain a shot and give its prediction, as the decoder's answer "
                "is impossible in this model. Use 'tesseract'."
            )
        return sorted(self._basis[place] for place in gf2.to_support(left))
