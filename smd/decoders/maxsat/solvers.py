"""Exact solvers from PyPI. Each starts afresh on every shot, so no answer depends on the last."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.maxsat.formula import COST_RESOLUTION, Encoding
from smd.extras import require

Answer = tuple[Bits, bool]  # the best errors known, and whether they are proved lightest


class Rc2Solver:
    """PySAT's core-guided MaxSAT solver, on the clauses."""

    def __init__(self, encoding: Encoding, max_conflicts: int) -> None:
        rc2 = require("pysat.examples.rc2", extra="maxsat")
        self._wcnf = require("pysat.formula", extra="maxsat").WCNF
        kind = rc2.RC2Stratified if encoding.weights.max(initial=0) > 1 else rc2.RC2
        self._kind = _with_core_limit(kind, len(encoding.weights) + max_conflicts // 100)
        self._encoding = encoding
        self._max_conflicts = max_conflicts

    def solve(self, syndrome: Bits, guess: Bits, explains: bool) -> Answer:
        wcnf = self._wcnf()
        wcnf.nv, wcnf.hard, wcnf.soft, wcnf.wght = self._encoding.formula(syndrome)
        model = None
        with self._kind(wcnf, solver="glucose3") as solver, suppress(_TooManyCores):
            solver.oracle.conf_budget(self._max_conflicts)
            # Without the flag, PySAT takes over Ctrl-C and raises an error of its own.
            model = solver.compute(expect_interrupt=True)
        if model is None:
            return guess, False
        return (np.array(model[: len(guess)]) > 0).astype(np.uint8), True


class HighsSolver:
    """HiGHS's branch and cut, on the same constraints: checks @ errors - 2·pairs = syndrome."""

    def __init__(self, encoding: Encoding, max_nodes: int) -> None:
        self._highspy = require("highspy", extra="maxsat")
        self._encoding = encoding
        self._options = {
            "output_flag": False,
            "threads": 1,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": COST_RESOLUTION,
            "mip_max_nodes": max_nodes,
            "mip_heuristic_run_feasibility_jump": False,
        }

    def solve(self, syndrome: Bits, guess: Bits, explains: bool) -> Answer:
        highs = self._highspy.Highs()
        for name, value in self._options.items():
            highs.setOptionValue(name, value)
        highs.passModel(self._program(syndrome))
        if explains:
            start = self._highspy.HighsSolution()
            start.col_value = np.r_[guess, self._encoding.checks @ guess.astype(np.int64) // 2]
            highs.setSolution(start)
        _run_heeding_signals(highs)
        found = highs.getSolution()
        if not found.value_valid:
            return guess, False
        errors = np.rint(found.col_value[: len(guess)]).astype(np.uint8)
        return errors, highs.getModelStatus() == self._highspy.HighsModelStatus.kOptimal

    def _program(self, syndrome: Bits) -> Any:
        checks, weights = self._encoding.checks, self._encoding.weights
        matrix = sparse.hstack([checks, -2.0 * sparse.eye_array(len(syndrome))], format="csc")
        program = self._highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = np.r_[weights * self._encoding.weight_unit, np.zeros(len(syndrome))]
        program.col_lower_ = np.zeros(matrix.shape[1])
        program.col_upper_ = np.r_[np.ones(len(weights)), (np.diff(checks.indptr) - syndrome) // 2]
        program.row_lower_ = program.row_upper_ = syndrome.astype(np.float64)
        program.integrality_ = [self._highspy.HighsVarType.kInteger] * matrix.shape[1]
        program.a_matrix_.start_ = matrix.indptr
        program.a_matrix_.index_ = matrix.indices
        program.a_matrix_.value_ = matrix.data
        return program


class _TooManyCores(Exception):
    pass


def _with_core_limit(kind: Any, limit: int) -> Any:
    """Nearly equal weights can make RC2 find core after core with no conflict to count."""

    class Limited(kind):
        cores_left = limit

        def process_core(self) -> None:
            self.cores_left -= 1
            if self.cores_left < 0:
                raise _TooManyCores
            super().process_core()

    return Limited


def _run_heeding_signals(highs: Any) -> None:
    """Solve in another thread, so that this one stays free to take a Ctrl-C."""
    stop = threading.Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(highs.run).result()
        finally:
            stop.set()
