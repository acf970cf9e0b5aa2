"""The pruned sum over pairings in plain torch: native/pruned_sum.h, for all chains at once."""

import torch
from torch import Tensor
from torch.nn import functional

from smd.kernels.batch import Defects, Pruning
from smd.networks.kernels.packing import places

LEAST_SUM = 1e-30
_BALANCING_ROUNDS = 6
_LEAST_LOG = -50.0
_LEAST_LEFT = 0.01


def pruned_sums(scores: Tensor, defects: Defects, pruning: Pruning) -> Tensor:
    """(chains, 2) float64 logs of the summed weights of the likely even and odd pairings."""
    chains, span = len(defects.chains) - 1, defects.longest_gap + 1
    chain, position = places(defects.chains, len(defects.steps) - 1)
    step, slot = places(defects.steps, len(scores))
    gap = defects.moves.long() >> 1
    scaled, log_scales = _balanced(scores.double(), step, gap, len(chain))

    # Past its end, a chain takes one even single of weight 1 at every step.
    clock = torch.arange(defects.longest_chain + span, device=scores.device)
    idle = (clock >= defects.chains.diff()[:, None]).double()[..., None]
    place, width = (chain[step], position[step], slot), max(1, defects.widest_step)
    weights = functional.pad(idle, (0, width - 1)).index_put(place, scaled)
    moves = torch.zeros_like(weights, dtype=torch.long).index_put(place, defects.moves.long())
    prices = _log_prices(weights.detach(), moves >> 1, span)

    taken = torch.zeros(chains, 1, span, dtype=torch.bool, device=scores.device)
    state = functional.pad(weights.new_ones(chains, 1, 1), (0, 1))
    log_total = -log_scales.new_zeros(chains).index_add(0, chain, log_scales)[:, None]
    ahead = torch.arange(span, device=scores.device)
    for now, own in enumerate(weights[:, : defects.longest_chain].unbind(1)):
        taken, state = _merged(*_advanced(taken, state, own, moves[:, now]))
        price = (taken * prices[:, now + 1 + ahead, ahead][:, None]).sum(dim=2)
        worth = state.detach().sum(dim=2).log() + price
        worth, best = worth.topk(min(pruning.states, worth.shape[1]), dim=1)
        alive = (worth - worth[:, :1]).exp() > pruning.cut
        if alive.is_cpu:  # A GPU would have to wait for this count.
            best, alive = (x[:, : int(alive.any(dim=0).sum())] for x in (best, alive))
        taken = taken.take_along_dim(best[..., None], dim=1)
        state = state.take_along_dim(best[..., None], dim=1) * alive[..., None]
        total = state.detach().sum(dim=(1, 2))[:, None]
        state, log_total = state / total[..., None], log_total + total.log()
    # Adding 0 * scores keeps the result in the graph when no chain has a step.
    return log_total + (state.sum(dim=1) + LEAST_SUM).log() + 0 * scores.sum()


def _balanced(scores: Tensor, step: Tensor, gap: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """Weights that sum to about 1 at each step, and the log of the factor that each step gave."""
    paired, far = gap > 0, step + gap

    def scaled(values: Tensor, logs: Tensor) -> Tensor:
        return (values + logs[step] + logs[far] * paired).clamp(min=_LEAST_LOG).exp()

    with torch.no_grad():
        shares = (scores / (1 + paired)).repeat(2)
        ends, blank = torch.cat([step, far]), scores.new_zeros(steps)
        logs = -blank.scatter_reduce(0, ends, shares, "amax", include_self=False)
        for _ in range(_BALANCING_ROUNDS):
            weights = scaled(scores, logs)
            logs -= blank.index_add(0, ends, torch.cat([weights, weights * paired])).log() / 2
    return scaled(scores, logs), logs


def _log_prices(weights: Tensor, gaps: Tensor, span: int) -> Tensor:
    """At [chain, j, g], the worth of having taken step j when g steps come before its turn."""
    chains, steps, width = weights.shape
    far = (torch.arange(steps, device=gaps.device)[:, None] + gaps) * span + gaps
    arriving = weights.new_zeros(chains, steps * span).scatter_add(
        1, far.view(chains, steps * width), (weights * (gaps > 0)).view(chains, steps * width)
    )
    left = weights.sum(dim=2, keepdim=True) + arriving.view(chains, steps, span).cumsum(dim=2)
    return -(left + _LEAST_LEFT).log()


def _advanced(
    taken: Tensor, state: Tensor, weights: Tensor, moves: Tensor
) -> tuple[Tensor, Tensor]:
    """Each state after each move. A state whose defect is taken goes on under the first move."""
    span = taken.shape[2]
    far = (moves >> 1)[:, None, :]
    passes = taken[..., :1]
    is_first = torch.arange(moves.shape[1], device=moves.device) == 0
    factor = torch.where(passes, is_first, weights[:, None] * ~taken.take_along_dim(far, dim=2))
    flips = ((moves[:, None] & 1).bool() & ~passes)[..., None]
    state = torch.where(flips, state.flip(2)[:, :, None], state[:, :, None]) * factor[..., None]
    takes = (far[..., None] == torch.arange(span, device=moves.device)) & ~passes[..., None]
    taken = functional.pad((taken[:, :, None] | takes)[..., 1:], (0, 1))
    return taken.flatten(1, 2), state.flatten(1, 2)


def _merged(taken: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """The weights of equal sets, added up in one of them."""
    bits = torch.arange(taken.shape[2], device=taken.device)
    order = torch.arange(taken.shape[1], device=taken.device).expand(taken.shape[:2])
    words = [(part << bits[: part.shape[2]]).sum(dim=2) for part in taken.long().split(62, dim=2)]
    for word in words:
        order = order.gather(1, word.gather(1, order).argsort(dim=1, stable=True))
    keys = torch.stack(words, dim=2).take_along_dim(order[..., None], dim=1)
    opens = functional.pad(keys.diff(dim=1).any(dim=2), (1, 0), value=True)
    leader = (opens * torch.arange(opens.shape[1], device=taken.device)).cummax(dim=1).values
    target = torch.empty_like(order).scatter(1, order, order.gather(1, leader))
    return taken, torch.zeros_like(state).scatter_add(1, target[..., None].expand_as(state), state)
