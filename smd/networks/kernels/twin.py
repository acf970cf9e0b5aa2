"""Every kernel in plain torch: the definition that the fast ones are tested against."""

import torch
from torch import Tensor
from torch.nn import functional

from smd.kernels.batch import Defects, Pruning
from smd.networks.kernels import beliefs_twin
from smd.networks.kernels.packing import owners, packed, padded, places
from smd.networks.kernels.pruned_twin import LEAST_SUM, pruned_sums

NORM_EPSILON = 1e-5


class TorchKernels:
    """Runs on any device. A faster back end overrides some of the methods."""

    name = "torch"

    def norm_linear(self, hidden: Tensor, weight: Tensor) -> Tensor:
        """A linear layer after an RMS norm whose gain is folded into `weight`."""
        normal = functional.rms_norm(hidden, hidden.shape[-1:], eps=NORM_EPSILON)
        return functional.linear(normal, weight)

    def gate(self, rows: Tensor) -> Tensor:
        gate, value = rows.chunk(2, dim=-1)
        return functional.silu(gate) * value

    def gated_dense(
        self, hidden: Tensor, inward: Tensor, outward: Tensor, dropout: float = 0.0
    ) -> Tensor:
        """hidden + W3 (silu(W1 x) * W2 x) with x = rms_norm(hidden). `inward` stacks W1 and W2."""
        branch = functional.linear(self.gate(self.norm_linear(hidden, inward)), outward)
        return hidden + (functional.dropout(branch, dropout) if dropout else branch)

    def pair_sums(self, table: Tensor, defects: Defects) -> Tensor:
        """For each defect, the sum of table[kind] over its neighbours."""
        blank = table.new_zeros(defects.num_defects, table.shape[1])
        owner = owners(defects.pair_starts, len(defects.pair_kinds))
        return blank.index_add(0, owner, table.index_select(0, defects.pair_kinds))

    def pair_messages(
        self, hidden: Tensor, weight: Tensor, table: Tensor, defects: Defects
    ) -> Tensor:
        """hidden[i] + the sum over neighbours j of table[kind] * norm_linear(hidden)[j]."""
        values = self.norm_linear(hidden, weight).index_select(0, defects.pair_others)
        messages = table.index_select(0, defects.pair_kinds) * values
        owner = owners(defects.pair_starts, len(defects.pair_kinds))
        return hidden.index_add(0, owner, messages.to(hidden.dtype))

    def link_scores(self, ends: Tensor, table: Tensor, bias: Tensor, defects: Defects) -> Tensor:
        """bias[link] + readout[kind] . relu(first end + second end + shift[kind])."""
        i, j, link, kind = defects.links.unbind(1)
        first, second = ends.chunk(2, dim=1)
        shift, readout = table.index_select(0, kind).chunk(2, dim=1)
        active = functional.relu(first.index_select(0, i) + second.index_select(0, j) + shift)
        return bias.index_select(0, link) + (readout * active).sum(dim=1)

    def pairing_sums(self, scores: Tensor, defects: Defects) -> Tensor:
        """(chains, 2) float64 logs of the summed weights of the even and the odd pairings.

        A pairing is a set of moves that covers each step once; its weight is exp(sum of scores).
        """
        chains, window = len(defects.chains) - 1, max(1, defects.longest_gap)
        chain, position = places(defects.chains, len(defects.steps) - 1)
        step = owners(defects.steps, len(scores))
        place = chain[step], position[step], defects.moves.long()
        weights = scores.new_zeros(
            chains, defects.longest_chain, 2 * window + 2, dtype=torch.double
        )
        weights = weights.index_put(place, scores.double().exp())
        # Past its end, a chain takes one even link of weight 1 at every step.
        clock = torch.arange(defects.longest_chain, device=scores.device)
        idle = clock >= defects.chains.diff()[:, None]
        weights = weights + functional.pad(idle[..., None].double(), (0, 2 * window + 1))

        # Bit 0 of a state is the parity; bit 1 + g says that the step g ahead is taken.
        index = torch.arange(2 << window, device=scores.device)
        move = torch.arange(2 * window + 2, device=scores.device)[:, None]
        taken_bit = (1 << (move >> 1)) & ~1
        sources, possible = index ^ taken_bit ^ (move & 1), (index & taken_bit) == taken_bit
        state = (index == 0).double().expand(chains, -1)
        log_total = state.new_zeros(chains, 1)
        for step_weights in weights.unbind(1):
            halves = functional.pad(state, (0, len(index))).view(chains, len(index) // 2, 2, 2)
            free, taken = (half.flatten(1) for half in halves.unbind(2))
            state = taken + (step_weights[..., None] * free[:, sources] * possible).sum(dim=1)
            total = state.sum(dim=1, keepdim=True)
            state, log_total = state / total, log_total + total.log()
        # Adding 0 * scores keeps the result in the graph when no chain has a step.
        return log_total + (state[:, :2] + LEAST_SUM).log() + 0 * scores.sum()

    def pruned_odds(self, scores: Tensor, defects: Defects, pruning: Pruning) -> Tensor:
        """(chains,) log odds of an odd pairing, among those that stay likely. Any gap will do."""
        return pruned_sums(scores, defects, pruning).diff(dim=1)[:, 0].float()

    def link_beliefs(self, scores: Tensor, defects: Defects) -> Tensor:
        return beliefs_twin.link_beliefs(scores, defects)

    def link_gains(
        self, beliefs: Tensor, scales: Tensor, gains: Tensor, defects: Defects
    ) -> Tensor:
        return beliefs_twin.link_gains(beliefs, scales, gains, defects)

    def convolution(self, x: Tensor, weight: Tensor, bias: Tensor, defects: Defects) -> Tensor:
        """silu of a causal depthwise convolution along each shot. `weight` is (channels, taps)."""
        position = places(defects.offsets, len(x))[1][:, None]
        out = bias + weight[:, -1] * x
        for back in range(1, weight.shape[1]):
            out = out + weight[:, -1 - back] * x.roll(back, 0) * (position >= back)
        return functional.silu(out)

    def selective_scan(
        self,
        x: Tensor,
        delta: Tensor,
        a: Tensor,
        b: Tensor,
        c: Tensor,
        d: Tensor,
        z: Tensor,
        bias: Tensor,
        defects: Defects,
    ) -> Tensor:
        """Along each shot: h = exp(dt a) h + dt x b, and out = (c . h + d x) silu(z).

        dt is softplus(delta + bias). The bias is large, so that sum needs float32.
        x, delta and z are (defects, channels); b and c (defects, states); a (channels, states).
        """
        dt = functional.softplus(delta + bias)
        columns = (
            padded(rows, defects.offsets, max(1, defects.longest_shot)).unbind(1)
            for rows in (dt, dt * x, b, c)
        )
        state, outputs = a.new_zeros(defects.num_shots, *a.shape), []
        for step, drive, into, out_of in zip(*columns, strict=True):
            state = torch.exp(step[..., None] * a) * state + drive[..., None] * into[:, None]
            outputs.append((state * out_of[:, None]).sum(dim=2))
        y = packed(torch.stack(outputs, dim=1), defects.offsets, len(x))
        return (y + d * x) * functional.silu(z)
