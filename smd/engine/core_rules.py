"""How far the exact core looks on a model, and what it leaves to the sum or to its caller."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from smd.engine.core_graph import CoreGraph
from smd.graph.edges import Edges
from smd.graph.neighbourhoods import Neighbourhoods
from smd.kernels.batch import DECODING_PRUNING, Pruning
from smd.matching.matcher import settled_gap

# A sum over matchings may overturn the best matching where a rival is this close.
NEAR_TIE = 3.0
# The sum takes too long where an edge spans more defects than this. A network with no triage is
# not after speed, and sums its near ties until pruning drops too much.
_WIDEST_FRONT, _WIDEST_FRONT_OF_TIES = 10.0, 18.0
_WINDOW_PRUNING = Pruning(3e-4, 512)
_GAIN_OF_A_SUM = 2.0  # Many rivals together may be this much closer than the nearest.
# In edges. Links so much dearer than their ends' best are left out of windows, unless in play.
# Where defects are sparse, links are few, and all are kept up to the settled gap.
_MOST_SLACK = 1.5
# Probabilities count the rivals up to this far past the settled gap, or past the nearest one.
_DEPTH_OF_PROBABILITIES, _PAST_THE_NEAREST = 9.0, 3.0
_SUMMED_IN_A_STREAM = 6.0
# The network sees only the links of close rivals for sure, so it cannot clear a far one by more.
_MOST_LIFT = 6.0
# Under priors the network's input is dear, so every network has triage. One that would rather see
# whole shots looks this much farther.
_IN_PLACE_OF_WHOLE_SHOTS = 2.0
_RARE = 0.01
_EVERYWHERE = 1 << 36
_NARROW_CODE, _MOST_EDGES_IN_A_HALO = 5, 50  # widths, in edges

Question = dict[str, float]  # the struct of this name in native/core.h


@dataclass(frozen=True)
class CoreRules:
    """Gaps and weights are in nats, and lengths in positions."""

    triage: bool  # whether the plain matching stands where no rival is close
    settled: float  # the gap from which it does
    couples_one_way: bool  # whether only links that bear on no observable raise others
    summed: float  # the gap under which a sum may overturn the matching of the scores
    referred: float  # the gap under which a window is left to the caller
    edge_reach: int
    margin: int  # of a window, past its close rivals
    dispute_margin: int  # the same, for the close rivals of the matching of the scores
    context: int  # past a window, for the defects that bear on no observable
    halo: int  # that a stream stays behind its newest round
    edge_weight: float
    most_slack: float
    pruning: Pruning
    is_narrow: bool  # whether the sum is quick
    lightest_logical: float
    has_several_observables: bool
    most_lift: float  # of the gap to a far rival, in a window that the network has seen
    # The share of a plain gap that counts as log odds, as that matching knows of no hyperedges.
    plain_trust: float = 0.85

    @classmethod
    def of(
        cls,
        tables: Neighbourhoods,
        graphs: list[CoreGraph],
        *,
        triage: bool,
        referred: float,
        has_priors: bool = False,
    ) -> Self:
        edges, reach, weight = tables.edges, graphs[0].edge_reach, graphs[0].edge_weight
        assert edges is not None
        lightest = min(graph.native.lightest_logical for graph in graphs)
        bears = edges.observed[edges.ends[:, 0]] > 0
        settled = settled_gap(lightest, edges.odds[bears], edges.pure_odds[bears])
        settled = max(settled, referred + _GAIN_OF_A_SUM)
        if has_priors and not triage:
            triage, settled = True, settled + _IN_PLACE_OF_WHOLE_SHOTS
        is_narrow = tables.front <= _WIDEST_FRONT
        # A window must hold both components of a hyperedge, as its members or as its context.
        margin = reach + _partner_reach(edges, bears, bears)
        context = max(reach, 2 * _partner_reach(edges, bears, ~bears) - reach) // 2
        # A rival may wander as many rounds as the code is wide.
        width = min(lightest / max(weight, 1), _MOST_EDGES_IN_A_HALO)
        return cls(
            triage=triage,
            settled=settled,
            # Among dense defects, finding the couplings is a third of the time.
            couples_one_way=triage and not is_narrow and _partners_lie_across(edges, bears),
            summed=NEAR_TIE * (is_narrow if triage else tables.front <= _WIDEST_FRONT_OF_TIES),
            referred=referred,
            edge_reach=reach,
            # The network's best matching of either class may stray from the plain one, the farther
            # the wider the code.
            margin=margin + int(max(0, width - _NARROW_CODE) / 2 * reach),
            dispute_margin=margin,
            context=context,
            halo=int((width + 1) * reach) + margin + context,
            edge_weight=weight,
            most_slack=max(_MOST_SLACK * weight, settled * is_narrow) if triage else np.inf,
            pruning=_WINDOW_PRUNING if triage else DECODING_PRUNING,
            is_narrow=is_narrow,
            # Under priors, the core finds each shot's own.
            lightest_logical=np.inf if has_priors else lightest,
            most_lift=_MOST_LIFT if len(edges.partner_edges) else 0,
            has_several_observables=tables.num_observables > 1,
        )

    @property
    def native(self) -> dict[str, Any]:
        """The struct in native/core.h takes the fields that it needs."""
        return vars(self) | {"pruning": self.pruning._asdict()}

    @property
    def limit_of_probabilities(self) -> float:
        return self.settled + _DEPTH_OF_PROBABILITIES

    def surest(self, limit: float) -> float:
        """In log odds, of an answer with no rival up to `limit`."""
        return min(self.lightest_logical, self.plain_trust * limit)

    def question(self, probabilities: bool, gap_limit: float, with_edges: bool) -> Question:
        limit = max(gap_limit, probabilities * self.limit_of_probabilities)
        disputed = max(self.summed, self.referred + _GAIN_OF_A_SUM if self.referred else 0)
        sums_all = limit and self.is_narrow and not self.triage
        return {
            "limit": limit,
            # Another observable's rivals count however far behind they are.
            "beyond": (limit if self.has_several_observables else _PAST_THE_NEAREST)
            * probabilities,
            "disputed": self.limit_of_probabilities if sums_all else disputed,
            "margin": self.dispute_margin if self.triage else _EVERYWHERE,
            "with_edges": with_edges,
        }

    def question_of_a_stream(self) -> Question:
        question = self.question(probabilities=True, gap_limit=0, with_edges=False)
        if self.triage:
            return question
        disputed = _SUMMED_IN_A_STREAM if self.is_narrow else self.summed
        return question | {"disputed": disputed, "margin": 2 * self.dispute_margin}


def _partners_lie_across(edges: Edges, bears: NDArray[np.bool_]) -> bool:
    """Whether hyperedges hardly ever hold two edges that bear on an observable."""
    own = np.repeat(bears, np.diff(edges.partner_starts))
    within = own & bears[edges.partner_edges]
    return bool(edges.partner_odds[within].sum() <= _RARE * edges.partner_odds[own].sum())


def _partner_reach(edges: Edges, ones: NDArray[np.bool_], others: NDArray[np.bool_]) -> int:
    """How many positions apart one of `ones` and one of `others` may start, in one error."""
    own = np.repeat(np.arange(len(ones)), np.diff(edges.partner_starts))
    apart = np.abs(edges.ends[own, 0] - edges.ends[edges.partner_edges, 0])
    return int(apart[ones[own] & others[edges.partner_edges]].max(initial=0))
