from typing import Any

import numpy as np

FIRST_OWN_KIND: int

class Reader:
    def __init__(
        self, tables: Any, packed_assumed: np.ndarray, lattice: Any, sites: Any
    ) -> None: ...
    def read(self, shots: np.ndarray, changes: Any) -> dict[str, np.ndarray]: ...
    def prior_logits(self, shots: np.ndarray, changes: Any, out: np.ndarray) -> None: ...

class Networks:
    def __init__(self, reader: Reader, members: list[Any]) -> None: ...
    def add_logits(self, shots: np.ndarray, threads: int, out: np.ndarray) -> None: ...
    def link_scores(self, shots: np.ndarray) -> np.ndarray: ...

_Referrals = tuple[np.ndarray, ...]

class Graph:
    lightest_logical: float
    def __init__(self, graph: Any) -> None: ...

class Core:
    def __init__(
        self,
        engine: Networks,
        graph: Graph,
        observables: np.ndarray,
        labels: np.ndarray,
        rules: dict[str, Any],
        num_observables: int,
        adds_gauge: bool,
        table: Any,
    ) -> None: ...
    def collect(
        self, shots: np.ndarray, changes: Any, question: dict[str, Any], *out: np.ndarray
    ) -> dict[str, np.ndarray]: ...
    def run(
        self,
        shots: np.ndarray,
        changes: Any,
        question: dict[str, Any],
        scores: np.ndarray | None,
        threads: int,
        *out: np.ndarray,
    ) -> tuple[_Referrals, np.ndarray]: ...

class Stream:
    def __init__(
        self,
        source: Networks | Core,
        question: dict[str, Any] | None,
        order: np.ndarray,
        starts: np.ndarray,
        known: np.ndarray,
    ) -> None: ...
    def push(self, rows: np.ndarray) -> _Referrals | None: ...
    def add_logits(self, out: np.ndarray) -> _Referrals | None: ...
