"""From a decoder's correction to error instructions that explain a shot and give its prediction."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.codes import gf2
from smd.data.bits import Bits
from smd.decoders.model import DecoderModel
from smd.decoders.stages import Correction
from smd.graph.error_model import ErrorModel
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

    def mended(self, errors: sparse.csr_array, shots: Bits, flips: Bits) -> sparse.csr_array:
        """From rows of the problem's errors, to rows of its model's."""
        problem, model = self._problem, self._problem.model
        shape = len(shots), model.num_errors
        errors = sparse.csr_array((errors.data, problem.kept[errors.indices], errors.indptr), shape)
        errors = toggled(errors, incidence([problem.assumed.tolist()] * len(shots), shape[1]))
        wanted = sparse.hstack([sparse.csr_array(flips), sparse_shots(shots, model.num_detectors)])
        wrong = toggled(product_mod_2(errors, self._effects), sparse.csr_array(wanted))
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


class ErrorFinder:
    """Completes corrections. Its columns are the error instructions of `dem.flattened()`."""

    def __init__(self, model: DecoderModel) -> None:
        self._model = model

    def errors(self, shots: Bits, flips: Bits, correction: Correction) -> sparse.csr_array:
        model, problem = self._model, self._model.problem
        errors = correction.errors
        if errors is None:
            errors = sparse.csr_array((len(shots), len(problem.costs)), dtype=np.uint8)
        if model.graph is not None:
            errors = toggled(errors, model.errors_along(self._edges(shots, errors, correction)))
        merged = self._mender.mended(errors, shots, flips)
        # Of errors with one effect, the likelier than not have happened, and the least sure gives.
        likely, likely_rows, least_sure = self._instructions
        merged = toggled(merged, incidence([likely_rows] * len(shots), merged.shape[1]))
        shape = len(shots), model.dem.num_errors
        chosen = sparse.csr_array((merged.data, least_sure[merged.indices], merged.indptr), shape)
        return toggled(chosen.sorted_indices(), incidence([likely] * len(shots), shape[1]))

    def _edges(
        self, shots: Bits, errors: sparse.csr_array, correction: Correction
    ) -> sparse.csr_array:
        """Those of the correction, and a matching of the defects that it leaves."""
        model, graph = self._model, self._model.graph
        assert graph is not None
        edges = correction.edges
        if edges is None:
            edges = sparse.csr_array((len(shots), graph.num_edges), dtype=np.uint8)
        fired = toggled(
            product_mod_2(errors, model.problem.detectors),
            product_mod_2(edges, graph.edge_detectors),
        ).tocoo()
        left = model.problem.syndromes(shots).copy()
        np.bitwise_xor.at(left, (fired.row, fired.col >> 3), (1 << (fired.col & 7)).astype("u1"))
        return toggled(edges, model.matcher.correction(left).edges)

    @cached_property
    def _mender(self) -> Mender:
        return Mender(self._model.problem)

    @cached_property
    def _instructions(self) -> tuple[list[int], list[int], NDArray[np.intp]]:
        """Those likelier than not, the merged errors that they add up to, and one for each."""
        whole = self._model.program.whole_errors(with_instructions=True)
        kept = ErrorModel(whole.probabilities, whole.detectors, whole.observables).effective_rows()
        rows, chances = whole.instruction_rows, whole.instruction_probabilities
        likely = np.flatnonzero(chances > 0.5)
        is_odd = np.bincount(rows[likely], minlength=len(whole.probabilities)) & 1
        order = np.lexsort((np.abs(chances - 0.5), rows))
        least_sure = order[np.searchsorted(rows[order], kept)]
        return likely.tolist(), np.flatnonzero(is_odd[kept]).tolist(), least_sure
