"""How likely each link is, and how links raise each other. native/beliefs.h mirrors this."""

import torch
from torch import Tensor

from smd.kernels.batch import Defects

_ROUNDS = 6
# At 1 this is belief propagation, which is too sure of itself among short cycles.
_LEFT_OUT = 0.9
_SCORE_RANGE = (-40.0, 10.0)
_LEAST_SQUARE = 1e-24


def link_beliefs(scores: Tensor, defects: Defects) -> Tensor:
    """The chance that each link is in the pairing, by damped messages between defects and links."""
    ends = defects.links[:, :2].t().long()
    paired, flat_ends = ends[0] != ends[1], ends.flatten()
    weights = scores.float().clamp(*_SCORE_RANGE).exp()
    pair_weights = weights * paired
    # A single counts at its first end alone.
    singles = torch.stack([weights - pair_weights, torch.zeros_like(weights)])

    def totals(claims: Tensor) -> Tensor:
        sums = claims.new_zeros(defects.num_defects).index_add(0, flat_ends, claims.flatten())
        return sums.index_select(0, flat_ends).view(2, -1)

    freedom = 1 / totals(singles + weights.sqrt() * paired)
    for _ in range(_ROUNDS):
        claims = torch.addcmul(singles, pair_weights, freedom.flip(0))
        freedom = (freedom / totals(claims).sub(claims, alpha=_LEFT_OUT)).sqrt()
    claims = torch.addcmul(singles, pair_weights, freedom.flip(0))
    first, second = claims / totals(claims)
    return torch.where(paired, (first * second + _LEAST_SQUARE).sqrt(), first)


def link_gains(beliefs: Tensor, scales: Tensor, gains: Tensor, defects: Defects) -> Tensor:
    """a log(1 + sum of q J) + b (sum of log(1 + q J)), over the links that each is coupled to.

    q is the other's belief. J sums the two strengths, each times a scale of either link.
    By link kind, `scales` holds two for being raised and two for raising, and `gains` a and b.
    """
    kinds, ends = defects.links[:, 3].long(), defects.couplings.t().long()
    flat_ends, others, blank = ends.flatten(), ends.flip(0).flatten(), torch.zeros_like(beliefs)
    own, given = scales.t().index_select(1, kinds).chunk(2)
    factors = own.index_select(1, flat_ends) * (given * beliefs).index_select(1, others)
    raised = (defects.strengths.t().repeat(1, 2) * factors).sum(dim=0)
    of_sum, of_each = gains.t().index_select(1, kinds)
    summed, logs = (blank.index_add(0, flat_ends, terms) for terms in (raised, raised.log1p()))
    return of_sum * summed.log1p() + of_each * logs
