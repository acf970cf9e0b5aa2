"""The network's input: the defects of many shots, packed end to end with no padding."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any


@dataclass(frozen=True)
class Defects:
    """numpy arrays or torch tensors. Defects are sorted by shot, round and site.

    A chain is the defects of one shot that bear on one observable. Each is a step of the chain,
    with links to the boundary and to later defects.
    """

    offsets: Any  # (shots + 1,): where each shot's defects start
    detectors: Any  # (defects,)
    features: Any  # (defects, features)
    pair_starts: Any  # (defects + 1,): where each defect's neighbours start
    pair_others: Any  # (pairs,)
    pair_kinds: Any  # (pairs,)
    links: Any  # (links, 5): two defects, the link, its kind, and its move: 2 gap + parity
    steps: Any  # (steps + 1,): where each step's links start
    chains: Any  # (shots * observables + 1,): where each chain's steps start
    gauge: Any  # (shots, observables): 1 where the trained observable is the model's inverse
    # Known on the host, so that a GPU never has to report a size.
    longest_shot: int
    longest_chain: int
    longest_gap: int

    @property
    def num_shots(self) -> int:
        return len(self.offsets) - 1

    @property
    def num_defects(self) -> int:
        return len(self.detectors)

    def map(self, convert: Callable[[Any], Any]) -> "Defects":
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: value for name, value in values.items() if not isinstance(value, int)}
        return replace(self, **{name: convert(array) for name, array in arrays.items()})
