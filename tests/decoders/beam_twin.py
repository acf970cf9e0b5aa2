"""The beam search in plain numpy, one path at a time, on the decoder's fixed-point graph."""

from typing import NamedTuple

import numpy as np


class Path(NamedTuple):
    fixed: dict
    messages: np.ndarray  # (errors, checks), from error to check
    errors: np.ndarray
    solved: bool
    branch: int | None
    score: float


def masked_bp(graph, syndrome, fixed, messages, limit):
    matrix = graph.checks.toarray().astype(int)
    free = np.ones(len(matrix), dtype=bool)
    free[list(fixed)] = False
    errors = np.zeros(len(matrix), dtype=int)
    errors[list(fixed)] = list(fixed.values())
    left = (syndrome + errors @ matrix) % 2
    edges = (matrix == 1) & free[:, None]
    sums, iterations, solved = 0, 0, False
    while iterations < limit and not solved:
        sizes = np.where(edges, np.minimum(abs(messages), graph.cap), graph.cap)
        smallest, second = np.sort(np.vstack([sizes, np.full_like(sizes[0], graph.cap)]), 0)[:2]
        negative = edges & (messages < 0)
        signs = 1 - 2 * ((left + negative.sum(0) - negative) % 2)
        replies = edges * signs * np.where(sizes == smallest, second, smallest)
        posteriors = graph.priors + replies.sum(1)
        messages = posteriors[:, None] - replies
        errors[free] = posteriors[free] < 0
        sums, iterations = sums + posteriors, iterations + 1
        solved = np.array_equal(errors @ matrix % 2, syndrome)
    branch = min(
        np.flatnonzero(free),
        key=lambda error: (error < graph.first_preferred, abs(sums[error])),
        default=None,
    )
    return Path(fixed, messages, errors, solved, branch, abs(sums[free]).sum() / iterations)


def beam_search(graph, settings, syndrome):
    """The chosen errors, and whether the search gave up."""
    if not syndrome.any():
        return np.zeros(len(graph.priors), dtype=int), False
    priors = graph.priors.astype(int)[:, None]
    beam = [masked_bp(graph, syndrome, {}, priors, settings.initial_iters)]
    results = [path.errors for path in beam if path.solved]
    for _ in range(settings.max_rounds):
        children = []
        for parent in beam:
            for value in () if parent.branch is None else (0, 1):
                repeats = parent.solved and parent.errors[parent.branch] == value
                if repeats or len(results) == settings.num_results:
                    continue
                fixed = {**parent.fixed, parent.branch: value}
                child = masked_bp(graph, syndrome, fixed, parent.messages, settings.iters_per_round)
                children.append(child)
                results += [child.errors] * child.solved
        if not children:
            break
        beam = sorted(children, key=lambda path: -path.score)[: settings.beam_width]
    if not results:
        return beam[0].errors, True
    return min(results, key=lambda errors: np.cumsum(errors * graph.costs)[-1]), False
