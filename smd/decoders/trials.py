"""A trial of a network against Tesseract on a few seeded shots, made when a decoder is built.

It counts work and never reads a clock, so a model gets the same plan on every machine.
"""

import math
from dataclasses import dataclass

import numpy as np

from smd.decoders.model import DecoderModel
from smd.engine.compiled import Engine
from smd.engine.core import Ask, ExactCore
from smd.graph.edges import Edges
from smd.matching.matcher import coupling
from smd.model.checkpoint import Checkpoint

# Of the ordinary models that the general network was trained and measured on.
_MOST_COUPLING, _MOST_EDGES_AT_A_DETECTOR, _MOST_OBSERVABLES = 1.1, 16, 8
_MOST_SHIFT = math.log(1e9)  # of an edge that never comes alone
# In nanoseconds, though only their ratios matter.
_CORE_STEP, _SEARCH_STEP = 160, 28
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
            is_late = _CORE_STEP * core.work + _SEARCH_STEP * search.work > _MOST_TIME
            if is_late or counts[0] >= _ENOUGH_FAILURES:
                return Score(*counts.tolist())
        if _CORE_STEP * core.work > _MOST_TIME:
            break
        if wrong.sum() < min(_FAILURES_A_BATCH, count / 20):
            scale *= _NOISE_STEP
    return Score(*counts.tolist())
