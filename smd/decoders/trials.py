"""Trials of a network against Tesseract on a few seeded shots, made when a decoder is built.

They count work and never read a clock, so a model gets the same plan on every machine.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smd.data.bits import Bits
from smd.decoders.model import DecoderModel
from smd.decoders.tesseract.options import NARROW_CODE
from smd.engine.compiled import Engine
from smd.engine.core import Ask, ExactCore
from smd.graph.edges import Edges
from smd.matching.matcher import coupling
from smd.model.checkpoint import Checkpoint

# Of the ordinary models that the general network was trained and measured on.
_MOST_COUPLING, _MOST_EDGES_AT_A_DETECTOR, _MOST_OBSERVABLES = 1.1, 16, 8
_MOST_SHIFT = math.log(1e9)  # of an edge that never comes alone
# In nanoseconds, though only their ratios matter.
CORE_STEP, WINDOW_STEP, _CORE_SHOT, _SEARCH_STEP, _SEARCH_SHOT = 160, 50, 1000, 28, 300
_MOST_TIME_OF_A_SEARCH = 1.15
# In longer shots a search is always the slower, as its time grows faster than their length.
_MOST_DEFECTS_FOR_SPEED = 100
_SPEED_DEFECTS, _SPEED_SHOTS = 6000, 2000
_BATCH_DEFECTS, _MOST_TIME = 12_000, 1.5e9
_ENOUGH_FAILURES, _FAILURES_A_BATCH, _NOISE_STEP, _MOST_BATCHES = 150, 8, 1.2, 40
_DOUBTED = 2.5  # Where the network is surer than this and right, the search is taken to be right.


@dataclass(frozen=True)
class Score:
    """Logical errors on the same shots."""

    network: int = 0
    search: int = 0
    both: int = 0

    def network_loses(self, ratio: float, deviations: float) -> bool:
        spread = math.sqrt(self.network + self.search - 2 * self.both)
        lead = self.network - self.search
        return self.network > ratio * self.search and lead > deviations * spread

    def __str__(self) -> str:
        return (
            f"in a trial on hard shots the network made {self.network} logical errors, "
            f"and Tesseract {self.search}"
        )


def is_unusual(edges: Edges) -> bool:
    """Whether components seldom happen alone, or the graph is dense, or has many observables."""
    if not len(edges.odds):
        return False
    degree = 2 * len(edges.odds) / len(edges.observed)
    observables = edges.observed_sets.sum(axis=1).max(initial=0)
    return bool(
        coupling(edges.odds, edges.pure_odds, _MOST_SHIFT) > _MOST_COUPLING
        or degree > _MOST_EDGES_AT_A_DETECTOR
        or observables > _MOST_OBSERVABLES
    )


def accuracy_trial(model: DecoderModel, members: list[Checkpoint], *, triage: bool) -> Score:
    """Nothing is tried on a usual model. The noise is raised until the network fails at times."""
    edges = model.general_reader.tables.edges
    if edges is None or not is_unusual(edges):
        return Score()
    model, random = model.shortened, np.random.default_rng(0)
    engine = Engine(model.general_reader, members, 1)
    core = ExactCore(engine, model.core_graphs, triage=triage, threads=1)
    problem, search, scale = model.problem, model.search(threads=1), 1.0
    counts = np.zeros(3, int)
    for _ in range(_MOST_BATCHES):
        count = math.ceil(_BATCH_DEFECTS / (5 + scale * problem.mean_defects))
        shots, flips = problem.sample(count, random, scale)
        logits = core.answer(shots, Ask(probabilities=True)).logits
        wrong = ((logits > 0) != flips).any(axis=1)
        for row in np.flatnonzero(wrong | (np.abs(logits).min(axis=1) < _DOUBTED)):
            found, gave_up, _, _ = search.decode(problem.syndromes(shots[row : row + 1]))
            missed = gave_up[0] or (found[0] ^ problem.assumed_observables != flips[row]).any()
            counts += wrong[row], missed, wrong[row] and missed
            is_late = CORE_STEP * core.work + _SEARCH_STEP * search.work > _MOST_TIME
            if is_late or counts[0] >= _ENOUGH_FAILURES:
                return Score(*counts.tolist())
        if CORE_STEP * core.work > _MOST_TIME:
            break
        if wrong.sum() < min(_FAILURES_A_BATCH, count / 20):
            scale *= _NOISE_STEP
    return Score(*counts.tolist())


def search_is_as_quick(model: DecoderModel, time_of: Callable[[Bits], float]) -> bool:
    """`time_of` decodes shots by the other plan, and prices its steps."""
    problem = model.problem
    if problem.mean_defects > _MOST_DEFECTS_FOR_SPEED:
        return False
    if min(graph.native.lightest_logical for graph in model.core_graphs) > NARROW_CODE:
        return False  # However rare its hard shots are, their long chains need the matcher.
    count = min(_SPEED_SHOTS, math.ceil(_SPEED_DEFECTS / (1 + problem.mean_defects)))
    shots, _ = problem.sample(count, np.random.default_rng(0))
    time_of(shots)  # fills its caches
    allowed = (time_of(shots) + _CORE_SHOT * count) / _MOST_TIME_OF_A_SEARCH - _SEARCH_SHOT * count
    search = model.search(threads=1)
    for some in np.array_split(problem.syndromes(shots), 16):
        gave_up = search.decode(some)[1]
        if gave_up.any() or _SEARCH_STEP * search.work > allowed:
            return False
    return True
