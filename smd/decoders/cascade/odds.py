"""Probabilities and gaps for the stages that give only an answer."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from smd.decoders.stages import LEAST_LEAD, SUREST, Ask, Outcome, Stage, Windows, run
from smd.graph.edges import Floats

# What a search's answer is worth in log odds, and how much of a network's logit then counts.
_VOTE, _NETWORK_SHARE = 0.8, 0.6


class Judged:
    """`stage` decides, and `judges` say how sure that is."""

    def __init__(self, stage: Stage, judges: Sequence[Stage]) -> None:
        self._stage, self._judges = stage, judges

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        outcome = self._stage.decide(windows, ask)[0]
        if (ask.probabilities or ask.gap_limit) and outcome.gaps is None:
            take_odds(run(self._judges, windows, Ask(ask.probabilities, ask.gap_limit)), outcome)
        return outcome, None


class Doubting:
    """It hands on the whole shots in which `stage` has a logit within ±`doubted`."""

    def __init__(self, stage: Stage, doubted: float) -> None:
        self._stage, self._doubted = stage, doubted

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, Windows]:
        outcome = self._stage.decide(windows, Ask(True, ask.gap_limit))[0]
        rows = np.flatnonzero(np.abs(outcome.logits).min(axis=1, initial=np.inf) < self._doubted)
        so_far = Outcome.of_logits(outcome.logits[rows])
        assert outcome.risks is not None and outcome.gaps is not None
        outcome.logits[rows], outcome.risks[rows], outcome.gaps[rows] = -SUREST, 0, np.inf
        return outcome, Windows(windows.shots[rows], rows, so_far)


class Voted:
    """`stages` decide the shots that a network doubts, and shift its logits within ±`doubted`."""

    def __init__(self, stages: Sequence[Stage], doubted: float) -> None:
        self._stages, self._doubted = stages, doubted

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        assert windows.so_far is not None
        outcome = run(self._stages, Windows(windows.defects), Ask(errors=ask.errors))
        logits, votes = windows.so_far.logits, np.where(outcome.flips, _VOTE, -_VOTE)
        is_doubted = np.abs(logits) < self._doubted
        _lean_on(np.where(is_doubted, _NETWORK_SHARE * logits + votes, logits), outcome)
        return outcome, None


def take_odds(judged: Outcome, outcome: Outcome) -> None:
    """Where `judged` is of another class, the answer is a coin toss in its own favour."""
    agrees = (judged.flips == outcome.flips).all(axis=1) & ~outcome.gave_up
    _lean_on(judged.logits, outcome)
    assert judged.gaps is not None and judged.risks is not None
    outcome.gaps = np.where(agrees, judged.gaps, 0)
    outcome.risks = np.where(agrees, judged.risks, np.maximum(judged.risks, 0.5))


def _lean_on(logits: Floats, outcome: Outcome) -> None:
    signs = np.sign(outcome.logits)
    leads = np.maximum(signs * logits, LEAST_LEAD)
    outcome.logits, outcome.gaps = signs * leads, leads.min(axis=1, initial=np.inf)
    outcome.risks = expit(-outcome.gaps)
