"""The Tanner network in torch. It defines what native/network.h computes."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.networks.base import Network
from smd.networks.tanner.batch import HUB_FEATURES, MEMBER_FEATURES, NODE_FEATURES, TannerBatch
from smd.networks.tanner.config import TannerConfig

Lists = tuple[Tensor, Tensor]  # items, and where each list starts
_SUREST = 12.0  # log odds
_USUAL_MISS = -8.0  # the log odds that the search missed a class, for each node
_USUAL_ESCAPE = -2.0


class Opinion(NamedTuple):
    log_odds: Tensor  # by node: that it happened
    costs: Tensor  # by node: for the descent
    prices: Tensor  # (shots, classes): minus the log of each one's odds, up to a constant
    misses: Tensor  # by shot: the log odds that the right class is none of them
    escapes: Tensor  # by member: the log odds that another explanation of its class replaces it


class TannerNetwork(Network):
    """Corrects propagation's posteriors and costs, and the search's price of each class.

    The corrections start at zero, so an untrained network leaves all three as they are.
    """

    def __init__(self, config: TannerConfig) -> None:
        super().__init__()
        self.config, width = config, config.width
        self.node_input = nn.Linear(NODE_FEATURES, width)
        self.detector_input = nn.Linear(HUB_FEATURES, width)
        self.loop_input = nn.Linear(HUB_FEATURES, width)
        self.layers = nn.ModuleList(_Layer(width) for _ in range(config.layers))
        self.heads = _zeroed(nn.Linear(width, 3))
        self.member_input = nn.Linear(MEMBER_FEATURES, width)
        self.member_in_proj = nn.Linear(width, width)
        self.member_output = _zeroed(nn.Linear(width, 3))
        self.member_skip = _zeroed(nn.Linear(MEMBER_FEATURES, 1))

    def forward(self, batch: TannerBatch) -> Opinion:
        # Propagation needs float32, and products this narrow gain little from less.
        with torch.autocast(batch.features.device.type, enabled=False):
            state = self.node_input(batch.features)
            detectors = self.detector_input(batch.detector_features)
            loops = self.loop_input(batch.loop_features)
            beliefs = batch.log_odds, batch.log_odds.new_zeros(len(batch.edge_nodes))
            for layer in self.layers:
                state, beliefs = layer(state, beliefs, detectors, loops, batch)
            return self._opinion(_normalized(state), batch)

    def _opinion(self, state: Tensor, batch: TannerBatch) -> Opinion:
        log_odds, costs, misses = self.heads(state).unbind(1)
        hidden = self.member_in_proj(state.index_select(0, batch.members))
        hidden = (hidden + self.member_input(batch.member_features)).relu()
        rest, escapes, weight = self.member_output(hidden).unbind(1)
        escapes = 2 * escapes + _USUAL_ESCAPE
        # A class's odds are its explanation's, over the chance that no member escapes.
        shares = 0.25 * rest - weight * functional.softplus(escapes)
        shares = shares + self.member_skip(batch.member_features)[:, 0]
        prices = batch.gaps.flatten().index_add(0, batch.member_classes, shares)
        misses = (2 * misses + _USUAL_MISS).clamp(-30, 10).exp()
        misses = misses.new_full((batch.num_shots,), 1e-9).index_add(0, batch.shots, misses)
        return Opinion(
            batch.log_odds + 2 * log_odds,
            batch.costs + costs,
            prices.view_as(batch.gaps),
            misses.log(),
            escapes,
        )


class _Layer(nn.Module):
    """A step of propagation that the states steer, and then messages among the states."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.controls = _zeroed(nn.Linear(width, 4))
        self.signals = nn.Linear(3, width)
        self.detectors = _Perceptron(width, width, width)
        self.loops = _Perceptron(width, width, width)
        self.nodes = _Perceptron(4 * width, 2 * width, width)

    def forward(
        self,
        state: Tensor,
        beliefs: tuple[Tensor, Tensor],
        detectors: Tensor,
        loops: Tensor,
        batch: TannerBatch,
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        own = _normalized(state)
        pace, trust, bias, loudness = self.controls(own).unbind(1)
        before, messages = beliefs
        pace = pace.sigmoid()
        kept = (1 - pace).index_select(0, batch.edge_nodes)
        taken = (2 * pace * trust.sigmoid()).index_select(0, batch.edge_nodes)
        messages = kept * messages + taken * _parity_messages(before, messages, batch)
        log_odds = (2 * bias - batch.costs).index_add(0, batch.edge_nodes, messages)

        now = log_odds.clamp(-_SUREST, _SUREST)
        signals = now / 4, 2 * now.sigmoid(), (now - before.clamp(-_SUREST, _SUREST)) / 4
        own = own + self.signals(torch.stack(signals, 1))
        sent = own * (loudness + batch.log_odds / 2).sigmoid()[:, None]
        ties = batch.partners, batch.partner_starts
        heard = (
            own,
            _through(
                self.detectors,
                sent,
                detectors,
                (batch.detector_nodes, batch.detector_starts),
                (batch.node_detectors, batch.node_detector_starts),
            ),
            _through(
                self.loops,
                sent,
                loops,
                (batch.loop_nodes, batch.loop_starts),
                (batch.node_loops, batch.node_loop_starts),
            ),
            _Sums.apply(sent, ties, ties, batch.tie_weights),
        )
        return state + self.nodes(torch.cat(heard, 1)), (log_odds, messages)


def _parity_messages(log_odds: Tensor, messages: Tensor, batch: TannerBatch) -> Tensor:
    """The sum-product rule: what each detector tells each of its nodes, in log odds."""
    detectors = batch.node_detectors
    told = log_odds.index_select(0, batch.edge_nodes) - messages
    sizes = (told / 2).tanh().abs().clamp(min=1e-3).log()
    others = batch.biases.abs().log().index_add(0, detectors, sizes).index_select(0, detectors)
    is_likely = (told > 0).to(told.dtype)
    odd = (
        (batch.biases < 0)
        .to(told.dtype)
        .index_add(0, detectors, is_likely)
        .index_select(0, detectors)
    )
    signs = (odd - is_likely) % 2 * 4 - 2
    return signs * (others - sizes).exp().clamp(max=0.9998).atanh()


def _through(hub: nn.Module, sent: Tensor, fixed: Tensor, inward: Lists, outward: Lists) -> Tensor:
    """Each hub hears its nodes, and tells them all a function of that."""
    heard = fixed + _Sums.apply(sent, inward, outward, None)
    return _Sums.apply(hub(_normalized(heard)), outward, inward, None)


class _Sums(torch.autograd.Function):
    """Sums of rows by lists. The gradient sums by the transposed lists, with no atomic adds."""

    @staticmethod
    def forward(
        ctx: Any, rows: Tensor, lists: Lists, transposed: Lists, weights: Tensor | None
    ) -> Tensor:
        ctx.transposed, ctx.weights = transposed, weights
        return _summed(rows, lists, weights)

    @staticmethod
    def backward(ctx: Any, slopes: Tensor) -> tuple[Tensor | None, ...]:
        return _summed(slopes.contiguous(), ctx.transposed, ctx.weights), None, None, None


def _summed(rows: Tensor, lists: Lists, weights: Tensor | None) -> Tensor:
    items, starts = lists
    if not len(items):
        return rows.new_zeros(len(starts), rows.shape[1])
    return functional.embedding_bag(
        items, rows.detach(), starts, mode="sum", per_sample_weights=weights
    )


class _Perceptron(nn.Module):
    def __init__(self, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.in_proj, self.out_proj = nn.Linear(inputs, hidden), nn.Linear(hidden, outputs)

    def forward(self, rows: Tensor) -> Tensor:
        return self.out_proj(self.in_proj(rows).relu_())


def _normalized(rows: Tensor) -> Tensor:
    return functional.layer_norm(rows, rows.shape[1:])


def _zeroed(linear: nn.Linear) -> nn.Linear:
    nn.init.zeros_(linear.weight)
    nn.init.zeros_(linear.bias)
    return linear
