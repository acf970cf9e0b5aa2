"""Which stages the cascade runs on a model, and why."""

from dataclasses import dataclass
from enum import Enum

USUAL_DOUBT = 4.0
_WIDEST_DOUBT_OF_WINDOWS = 20.0
# From this doubt on, a search is as wide as Tesseract's own.
WIDE_DOUBT = 8.0
# Under SI1000, that is about p=0.005 at d=9, and 0.003 at d=13.
_MOST_CROWDING = 0.9


class Kind(Enum):
    CORE = "exact matching, and the network on the windows in which its gap is small"
    NETWORK = "the network on whole shots"
    WINDOW_SEARCH = "Tesseract on the windows that the network is unsure of"
    PLAIN_MATCHING = "plain matching"
    MATCHED_SEARCH = "correlated matching, and Tesseract on the windows in which its gap is small"
    GUIDED_SEARCH = "a search of the observables' basis, and Tesseract where it has a close rival"
    WIDENING_SEARCH = "two narrow searches, and Tesseract where they disagree"
    WHOLE_SEARCH = "Tesseract on whole shots"
    SLIDING_SEARCH = "a search of overlapping windows, each of which commits its oldest rounds"


@dataclass(frozen=True)
class Step:
    kind: Kind
    reason: str


@dataclass(frozen=True)
class Facts:
    """All that the plan depends on."""

    is_matchable: bool
    has_hyperedges: bool = True
    # Its observables have one basis, it is not tiny, and each component can happen alone.
    has_one_basis: bool = False
    no_network: str | None = None  # why there is none
    no_windows: str | None = None  # why the network's windows cannot be searched
    crowding: float = 0.0  # the defects that an edge spans, times the detectors' firing rate
    is_long: bool = False  # it cannot be matched, and fills several windows
    network_loses: bool = False  # to Tesseract, in a trial
    search_is_as_quick: bool = False  # as the stages that the other facts give, in a trial


def may_try(doubt: float) -> bool:
    """A lower `doubt` asks for the first answer, and a higher one for a search anyway."""
    return USUAL_DOUBT <= doubt <= _WIDEST_DOUBT_OF_WINDOWS


def plan(facts: Facts, doubt: float) -> list[Step]:
    if facts.network_loses:
        return [Step(Kind.WHOLE_SEARCH, str(facts.no_network))]
    if facts.search_is_as_quick:
        reason = "it was quicker than the network, which gives only probabilities, gaps and streams"
        return [Step(Kind.WHOLE_SEARCH, f"in a trial {reason}")]
    if facts.no_network:
        last = _classical(facts, doubt)
        return [Step(last.kind, f"{last.reason}; no network, as {facts.no_network}")]
    no_windows = facts.no_windows
    if doubt > _WIDEST_DOUBT_OF_WINDOWS:
        no_windows = f"doubt is over {_WIDEST_DOUBT_OF_WINDOWS:g}"
    if no_windows:
        # What the network doubts is hard, and matching alone would do worse on it.
        last = _classical(facts, max(doubt, USUAL_DOUBT))
        reason = f"for shots with a logit within ±{doubt / 2:g}; {last.reason}"
        return [Step(Kind.NETWORK, no_windows), Step(last.kind, reason)]
    if not facts.has_hyperedges:
        return [Step(Kind.CORE, "the model has no hyperedges to search for")]
    if facts.crowding > _MOST_CROWDING and doubt <= USUAL_DOUBT:
        reason = "the code is so wide and noisy that a search would do worse than the network"
        return [Step(Kind.CORE, reason)]
    return [
        Step(Kind.CORE, "the model is graphlike after decomposition"),
        Step(Kind.WINDOW_SEARCH, f"for a gap under {doubt / 2:g}, as the model has hyperedges"),
    ]


def described(steps: list[Step]) -> str:
    return "\n".join(
        f"{number}. {step.kind.value[0].upper()}{step.kind.value[1:]}: {step.reason}."
        for number, step in enumerate(steps, 1)
    )


def _classical(facts: Facts, doubt: float) -> Step:
    if facts.is_matchable and not facts.has_hyperedges:
        return Step(Kind.PLAIN_MATCHING, "the model has no hyperedges, so matching is exact")
    if facts.is_matchable:
        return Step(Kind.MATCHED_SEARCH, "the model is graphlike after decomposition")
    if facts.is_long:
        return Step(Kind.SLIDING_SEARCH, "the model cannot be matched, and has many rounds")
    if facts.has_one_basis and doubt < WIDE_DOUBT:
        return Step(
            Kind.GUIDED_SEARCH, "the model cannot be matched, and its observables have one basis"
        )
    return Step(Kind.WIDENING_SEARCH, "the model can be neither matched nor searched in one basis")
