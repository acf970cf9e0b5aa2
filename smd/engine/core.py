"""The exact core: a general network between two exact matchings. See native/decider.h."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from smd.data.bits import Bits
from smd.engine import _native
from smd.engine.changes import ChangedEdges, EdgeChanges
from smd.engine.compiled import Engine
from smd.engine.core_graph import CoreGraph
from smd.engine.core_rules import NEAR_TIE, CoreRules, Question
from smd.graph.edges import Floats, Indices
from smd.kernels.batch import Defects

# Gives the score of each link, for a network that the compiled engine does not run.
Scorer = Callable[[Defects], NDArray[np.float32]]


@dataclass(frozen=True)
class Ask:
    """What a caller wants to know of each shot, beside its prediction."""

    probabilities: bool = False
    gap_limit: float = 0.0  # above 0, the complementary gap up to this
    errors: bool = False


@dataclass(frozen=True)
class Referrals:
    """Windows that the network is unsure of. The answers for their shots leave them out."""

    shots: Indices
    sizes: Indices
    positions: Indices  # of each window's defects, end to end
    counts: Indices
    observables: Indices  # that each window flips or has doubts of, end to end
    logits: Floats  # of those


@dataclass(frozen=True)
class Answers:
    """Without `probabilities` or a `gap_limit`, only the logits' signs mean anything."""

    logits: Floats  # (shots, observables)
    risks: Floats  # (shots,) the chance that any flip is wrong
    gaps: Floats  # (shots,)
    referrals: list[Referrals] = field(default_factory=list)
    # The correction, as rows of (shot, its referral or -1, position, position or -1).
    edges: Indices | None = None


def soft_xor(first: Floats, second: Floats) -> Floats:
    """The logit that exactly one of two independent events happens. Its sign never rounds away."""
    one, other = np.abs(first), np.abs(second)
    lead = np.logaddexp(0, one + other) - np.logaddexp(one, other)
    return np.where((first > 0) != (second > 0), 1, -1) * np.maximum(lead, 1e-12)


def _with_unseen_flips(logits: Floats, undetected: Floats, surest: float) -> Floats:
    if undetected.any():
        logits = soft_xor(logits, np.maximum(logit(undetected), -1e3))
    surest = max(surest, NEAR_TIE)
    return np.clip(logits, -surest, surest)


class ExactCore:
    """One general network, or the mean of the link scores of several.

    Args:
        engine: Holds the networks. With a `scorer`, it needs none.
        triage: Whether the first matching stands where no rival is close. Else the network sees
            whole shots.
        referred: A window whose gap is under this is left to the caller.
    """

    def __init__(
        self,
        engine: Engine,
        graphs: list[CoreGraph],
        *,
        triage: bool,
        threads: int,
        referred: float = 0.0,
        scorer: Scorer | None = None,
    ) -> None:
        self.engine, self.triage, self._threads, self._scorer = engine, triage, threads, scorer
        tables = engine.reader.tables
        assert tables.edges is not None
        self.rules = CoreRules.of(tables, graphs, triage=triage, referred=referred)
        self._undetected, self._graphs = tables.edges.undetected, graphs
        self._blocks = self._native_blocks(self.rules, None)
        self._for_priors: tuple[CoreRules, list[_native.Core]] | None = None

    def _native_blocks(self, rules: CoreRules, changes: EdgeChanges | None) -> list[_native.Core]:
        return [
            _native.Core(
                self.engine.native,
                one.native,
                one.source.observables,
                one.labels,
                rules.native,
                self.engine.reader.tables.num_observables,
                one is self._graphs[0],
                changes and changes.table_of(one),
            )
            for one in self._graphs
        ]

    def _under_priors(self, changes: EdgeChanges) -> tuple[CoreRules, list[_native.Core]]:
        if self._for_priors is None:
            tables, referred = self.engine.reader.tables, self.rules.referred
            rules = CoreRules.of(
                tables, self._graphs, triage=self.triage, referred=referred, has_priors=True
            )
            self._for_priors = rules, self._native_blocks(rules, changes)
        return self._for_priors

    def answer(self, shots: Bits, ask: Ask, changes: ChangedEdges | None = None) -> Answers:
        """For checked, bit-packed shots. With `changes` it gives no errors."""
        assert changes is None or (len(changes.starts) == len(shots) + 1 and not ask.errors)
        rules, blocks, undetected = self.rules, self._blocks, self._undetected
        if changes is not None:
            (rules, blocks), undetected = self._under_priors(changes.owner), changes.undetected
        question = rules.question(ask.probabilities, ask.gap_limit, ask.errors)
        total, *others = (self._run(block, shots, changes, question) for block in blocks)
        for other in others:
            total = Answers(
                soft_xor(total.logits, other.logits),
                np.minimum(total.risks + other.risks, 1),
                np.minimum(total.gaps, other.gaps),
                total.referrals + other.referrals,
            )
        if not question["limit"]:
            return total
        # A logical error may fire nothing, and a rival past the limit was not looked for.
        unseen = np.minimum(rules.lightest_logical, -logit(undetected.max(axis=-1)))
        least = np.exp(-rules.surest(max(rules.settled, question["limit"])))
        return Answers(
            _with_unseen_flips(total.logits, undetected, rules.surest(question["limit"])),
            np.minimum(np.maximum(total.risks, least) + undetected.sum(axis=-1), 1),
            np.minimum(total.gaps, unseen),
            total.referrals,
            total.edges,
        )

    def with_unseen_flips(self, logits: Floats) -> Floats:
        surest = self.rules.surest(self.rules.limit_of_probabilities)
        return _with_unseen_flips(logits, self._undetected, surest)

    def streams(self, order: Indices, starts: Indices, known: Indices) -> list[_native.Stream]:
        """One for each block of observables. Their flips add up."""
        question = self.rules.question_of_a_stream()
        return [_native.Stream(block, question, order, starts, known) for block in self._blocks]

    def _run(
        self,
        block: _native.Core,
        shots: Bits,
        changes: ChangedEdges | None,
        question: Question,
    ) -> Answers:
        reader, scores = self.engine.reader, None
        out = np.zeros((len(shots), reader.tables.num_observables)), *np.zeros((2, len(shots)))
        if self._scorer:
            windows = reader.as_defects(block.collect(shots, changes, question, *out))
            scores = self._scorer(windows) if len(windows.links) else np.zeros(0, np.float32)
        referred, edges = block.run(shots, changes, question, scores, self._threads, *out)
        logits, risks, gaps = out
        return Answers(logits, risks, gaps, [Referrals(*referred)], edges[:, :4])
