"""The most likely error, proved so by an exact solver."""

import dataclasses

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from smd.data.bits import Bits, as_packed_shots, unpack
from smd.decoders.base import Decoded
from smd.decoders.beam._search import BeamSearch
from smd.decoders.beam.graph import MAX_DEGREE, Graph
from smd.decoders.beam.settings import PRESETS
from smd.decoders.check_matrix import ProblemDecoder
from smd.decoders.maxsat.bound import lower_bounds
from smd.decoders.maxsat.formula import (
    ClauseDensity,
    Encoding,
    as_three_sat,
    clause_density,
    wcnf_lines,
)
from smd.decoders.maxsat.solvers import HighsSolver, Rc2Solver
from smd.decoders.option_checks import check_choice, check_flag, check_integer
from smd.graph.error_model import ErrorModel

SOLVERS = ("auto", "rc2", "highs")
MAX_ENTRIES = 2_000_000
_HEAVIEST_CHECK_FOR_RC2 = 12  # longer chains are slower than HiGHS
_ENTRIES_AT_ONCE = 1 << 20


class MaxSatDecoder(ProblemDecoder):
    r"""Finds the likeliest set of errors with an exact solver. It needs the "maxsat" extra.

    `smd.make_decoder("maxsat", dem)` builds it. A beam search guesses first, and the solver runs
    unless a lower bound proves the guess.

    Args:
        dem: The detector error model, decomposed or not.
        solver: "rc2" (MaxSAT), "highs" (an integer program), or "auto" to pick by the model.
        max_conflicts: RC2's limit for a shot.
        max_nodes: HiGHS's limit for a shot.

    Examples:
        >>> import smd, stim
        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> smd.make_decoder("maxsat", dem).decode([1, 0]).tolist()
        [1]
    """

    def __init__(
        self,
        dem: stim.DetectorErrorModel | ErrorModel,
        *,
        solver: str = "auto",
        max_conflicts: int = 100_000,
        max_nodes: int = 10_000,
    ) -> None:
        check_choice("solver", solver, SOLVERS)
        check_integer("max_conflicts", max_conflicts, 1, 2**31 - 1)
        check_integer("max_nodes", max_nodes, 1, 2**31 - 1)
        super().__init__(dem)
        detectors = self._problem.detectors
        if detectors.nnz > MAX_ENTRIES:
            raise ValueError(
                f"The check matrix has {detectors.nnz:,} ones; the limit of 'maxsat' is "
                f"{MAX_ENTRIES:,}. Use fewer rounds, or the decoder 'beam' or 'tesseract'."
            )
        self._encoding = Encoding(self._problem)
        heaviest = np.diff(self._encoding.checks.indptr).max(initial=0)
        self._solvers: list[Rc2Solver | HighsSolver] = []
        if solver == "rc2" or (solver == "auto" and heaviest <= _HEAVIEST_CHECK_FOR_RC2):
            self._solvers.append(Rc2Solver(self._encoding, int(max_conflicts)))
        if solver != "rc2":
            self._solvers.append(HighsSolver(self._encoding, int(max_nodes)))
        self._flips = self._problem.observables.T.tocsr()
        self._beam = None
        if np.diff(detectors.indptr).max(initial=0) <= MAX_DEGREE:
            each_error = sparse.eye_array(detectors.shape[0], dtype=np.uint8, format="csr")
            graph = Graph.from_problem(dataclasses.replace(self._problem, observables=each_error))
            self._beam = BeamSearch(graph, PRESETS["beam8_230iters"])

    def to_wcnf(self, shot: ArrayLike, *, three_sat: bool = False) -> str:
        r"""Write one shot as an instance for any MaxSAT solver.

        Args:
            shot: (detectors,) of 0s and 1s.
            three_sat: Widen every clause to exactly three literals.

        Returns:
            The text of a .wcnf file. Its comments map errors to literals.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> smd.make_decoder("maxsat", dem).to_wcnf([1, 0]).endswith(" 0\n")
            True
        """
        check_flag("three_sat", three_sat)
        packed = as_packed_shots(np.asarray(shot)[None], self.num_detectors, bit_packed=False)
        syndrome = unpack(self._problem.syndromes(packed)[0], self.num_detectors)
        formula = self._encoding.formula(syndrome)
        if three_sat:
            formula = as_three_sat(formula)
        lines = [f"c {formula.num_variables} variables"]
        lines.append(f"c cost of a weight of 1: {self._encoding.weight_unit:.6f}")
        for variable, error in enumerate(self._problem.kept.tolist(), start=1):
            sign = "-" if self._problem.model.probabilities[error] > 0.5 else ""
            lines.append(f"c error {error} is literal {sign}{variable}")
        return "\n".join([*lines, *wcnf_lines(formula), ""])

    def clause_density(self) -> ClauseDensity:
        r"""Count the clauses for each variable of the 3-SAT form, which is the same for any shot.

        Returns:
            A named pair: the density of the `hard` clauses, and of all (`total`).

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> smd.make_decoder("maxsat", dem).clause_density().total <= 4
            True
        """
        return clause_density(self._encoding.formula(np.zeros(self.num_detectors, dtype=np.uint8)))

    def _decode_packed(self, shots: Bits) -> Decoded:
        syndromes = self._problem.syndromes(shots)
        predictions = np.tile(self._problem.assumed_observables, (len(shots), 1))
        gave_up = np.zeros(len(shots), dtype=np.bool_)
        step = 1 + _ENTRIES_AT_ONCE // (1 + self._encoding.checks.nnz + self.num_detectors)
        for start in range(0, len(shots), step):
            errors, proved = self._lightest(syndromes[start : start + step])
            predictions[start : start + step] ^= (self._flips @ errors.T).T & 1
            gave_up[start : start + step] = ~proved
        return Decoded(predictions, gave_up)

    def _lightest(self, packed: Bits) -> tuple[Bits, NDArray[np.bool_]]:
        """The (shots, errors) solutions, and which of them are proved lightest."""
        syndromes, weights = unpack(packed, self.num_detectors), self._encoding.weights
        errors: Bits
        unexplained: NDArray[np.bool_]
        if self._beam is None:
            errors = np.zeros((len(packed), len(weights)), dtype=np.uint8)
            unexplained = np.asarray(syndromes.any(axis=1))
        else:
            errors, unexplained, _ = self._beam.decode(packed)
        bounds = lower_bounds(self._encoding.checks, weights, syndromes)
        proved: NDArray[np.bool_] = ~unexplained & (errors @ weights <= bounds)
        for shot in np.flatnonzero(~proved):
            for solver in self._solvers:
                answer = solver.solve(syndromes[shot], errors[shot], not unexplained[shot])
                errors[shot], proved[shot] = answer
                if proved[shot]:
                    break
        return errors, proved
