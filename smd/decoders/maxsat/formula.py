"""A decoding problem as weighted clauses (Noormandipour and Haug, 2024).

Variable j + 1 is error j. A clause is a list of literals, negative for a negated variable.
"""

from itertools import count, product
from typing import NamedTuple

import numpy as np

from smd.codes.gf2 import supports
from smd.data.bits import Bits
from smd.graph.problem import Problem

Clause = list[int]
COST_RESOLUTION = 1e-6


class Formula(NamedTuple):
    num_variables: int
    hard: list[Clause]
    soft: list[Clause]
    weights: list[int]


class ClauseDensity(NamedTuple):
    """Clauses for each variable in the 3-SAT form: of the parity checks alone, and of all."""

    hard: float
    total: float


class Encoding:
    """Everything in a problem's formula that does not depend on the shot."""

    def __init__(self, problem: Problem) -> None:
        steps = np.rint(problem.costs / COST_RESOLUTION).astype(np.int64)
        divisor = max(int(np.gcd.reduce(steps, initial=0)), 1)
        self.weights = steps // divisor
        self.weight_unit = divisor * COST_RESOLUTION
        self.checks = problem.detectors.T.tocsr()
        self._soft = [[-error - 1] for error in np.flatnonzero(self.weights).tolist()]
        self._soft_weights = self.weights[self.weights > 0].tolist()
        self._num_variables = len(steps)
        self._links: list[Clause] = []
        self._endings: list[tuple[list[Clause], list[Clause]]] = []
        for errors in supports(self.checks):
            last = self._chain([error + 1 for error in errors])
            self._endings.append((_parity_clauses(last, 0), _parity_clauses(last, 1)))

    def formula(self, syndrome: Bits) -> Formula:
        """The formula for unpacked detection events. Its clauses are shared: do not edit them."""
        hard = self._links.copy()
        for endings, fired in zip(self._endings, syndrome.tolist(), strict=True):
            hard += endings[fired]
        return Formula(self._num_variables, hard, self._soft, self._soft_weights)

    def _chain(self, variables: list[int]) -> list[int]:
        """Fold a check down to three variables, with a new one for each partial parity."""
        while len(variables) > 3:
            self._num_variables += 1
            pair = [variables.pop(), variables.pop()]
            self._links += _parity_clauses([*pair, self._num_variables], 0)
            variables.append(self._num_variables)
        return variables


def as_three_sat(formula: Formula) -> Formula:
    """Widen each short clause with new variables in every sign. Each cost stays the same."""
    fresh = count(formula.num_variables + 1)

    def widen(clause: Clause) -> list[Clause]:
        padding = [next(fresh) for _ in range(3 - len(clause))]
        return [[*clause, *signed] for signed in product(*((pad, -pad) for pad in padding))]

    hard = [wide for clause in formula.hard for wide in widen(clause)]
    soft = [wide for clause in formula.soft for wide in widen(clause)]
    weights = [weight for weight in formula.weights for _ in range(4)]
    return Formula(next(fresh) - 1, hard, soft, weights)


def clause_density(formula: Formula) -> ClauseDensity:
    checks, whole = as_three_sat(formula._replace(soft=[], weights=[])), as_three_sat(formula)
    return ClauseDensity(
        len(checks.hard) / max(checks.num_variables, 1),
        (len(whole.hard) + len(whole.soft)) / max(whole.num_variables, 1),
    )


def wcnf_lines(formula: Formula) -> list[str]:
    """The format of the MaxSAT Evaluations since 2022."""
    weighted = zip(formula.weights, formula.soft, strict=True)
    rows = [*(("h", clause) for clause in formula.hard), *weighted]
    return [" ".join(map(str, [weight, *clause, 0])) for weight, clause in rows]


def _parity_clauses(variables: list[int], parity: int) -> list[Clause]:
    """One clause against each assignment of the other parity."""
    return [
        [
            -variable if value else variable
            for variable, value in zip(variables, values, strict=True)
        ]
        for values in product((0, 1), repeat=len(variables))
        if sum(values) % 2 != parity
    ]
