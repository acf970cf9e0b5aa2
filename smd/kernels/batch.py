"""The network's input: the defects of many shots, packed end to end with no padding."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self


class Pruning(NamedTuple):
    """What a pruned sum over pairings keeps at each step."""

    cut: float  # no state below this share of the best
    states: int  # and at most this many


TRAINING_PRUNING = Pruning(1e-4, 192)
DECODING_PRUNING = Pruning(1e-4, 1024)


@dataclass(frozen=True)
class Defects:
    """numpy arrays or torch tensors. Defects are sorted by shot and position.

    A link joins a defect to a later one, or to the boundary. A chain is the defects of one shot
    that bear on one observable. Each is a step of the chain, and its links are that step's moves.
    """

    offsets: Any  # (shots + 1,): where each shot's defects start
    positions: Any  # (defects,)
    features: Any  # (defects, features)
    pair_starts: Any  # (defects + 1,): where each defect's neighbours start
    pair_others: Any  # (pairs,)
    pair_kinds: Any  # (pairs,)
    links: Any  # (links, 4): its two defects (one twice, for the boundary), its id and its kind
    link_priors: Any  # (links,): log odds
    link_sites: Any  # (links,): picks a device's own bias; empty for a network with no sites
    couplings: Any  # (couplings, 2): two links that make each other likelier
    strengths: Any  # (couplings, 2): by how much, through one shared error and through two
    moves: Any  # (moves,): twice the gap in steps, plus 1 if it flips the observable
    move_links: Any  # (moves,)
    steps: Any  # (steps + 1,): where each step's moves start
    chains: Any  # (shots * observables + 1,): where each chain's steps start
    gauge: Any  # (shots, observables): 1 where the chain gives the observable's inverse
    undetected: Any  # (observables,): the logit of a flip that fires nothing
    # For the general network, which makes its weights from them.
    pair_features: Any  # (pair kinds, features)
    link_features: Any  # (link kinds, features)
    # Known on the host, so that a GPU never has to report a size.
    longest_shot: int
    longest_chain: int
    longest_gap: int
    widest_step: int

    @property
    def num_shots(self) -> int:
        return len(self.offsets) - 1

    @property
    def num_defects(self) -> int:
        return len(self.positions)

    def map(self, convert: Callable[[Any], Any]) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: value for name, value in values.items() if not isinstance(value, int)}
        return replace(self, **{name: convert(array) for name, array in arrays.items()})
