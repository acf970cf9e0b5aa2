"""The settings of native/triage.h for a model, and the stretches that it refers to its caller."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from smd.graph.edges import Indices
from smd.graph.neighbourhoods import Neighbourhoods

# In a wider code the network overturns surer answers of the priors, and there are fewer to look at.
_SETTLED, _SETTLED_SHARE_OF_WIDTH = (5.0, 7.0), 0.25
_LEAD_OVER_REFERRED = 0.25
_WIDEST_FRONT = 10  # Past it, nearly all of a shot is in doubt.
_DEFECTS_IN_REACH = 4


@dataclass(frozen=True)
class Referrals:
    """Stretches that the network is unsure of. A chain is one observable of one shot."""

    chains: NDArray[np.integer]
    logits: NDArray[np.float32]
    sizes: Indices
    positions: Indices  # of each stretch's defects, end to end

    @classmethod
    def of(cls, arrays: dict[str, np.ndarray] | None) -> "Referrals | None":
        return None if arrays is None else cls(**arrays)

    @classmethod
    def joined(cls, parts: list["Referrals"]) -> "Referrals":
        return cls(*(np.concatenate([getattr(p, one.name) for p in parts]) for one in fields(cls)))

    def shifted(self, chains: int) -> "Referrals":
        return replace(self, chains=self.chains.astype(np.int64) + chains)


def triage_options(tables: Neighbourhoods, referred: float) -> dict[str, float] | None:
    """None for a lattice network's tables, and where triage would save nothing."""
    if not tables.nearest or tables.front > _WIDEST_FRONT:
        return None
    settled = np.clip(_SETTLED_SHARE_OF_WIDTH * _width(tables), *_SETTLED)
    return {
        "settled": max(settled + _LEAD_OVER_REFERRED * referred, referred),
        "referred": referred,
        "likeliest": int(_DEFECTS_IN_REACH / np.clip(tables.firing_rate, 0.01, 0.1)),
    }


def _width(tables: Neighbourhoods) -> float:
    """The usual cost, in log odds, of a chain of errors from boundary to boundary."""
    firsts = tables.link_starts[:-1][np.diff(tables.link_starts) > 1]
    firsts = firsts[tables.link_offsets[firsts + 1] == 0]
    costs = -tables.link_priors[firsts] - tables.link_priors[firsts + 1]
    return float(np.quantile(costs, 0.25)) if len(costs) else np.inf


def soft_xor(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """The logit that exactly one of two independent events happens."""
    return np.logaddexp(first, second) - np.logaddexp(0, first + second)
