"""The parts of the general network, which makes its tables from features of the error model."""

import torch
from torch import Tensor, nn

from smd.graph.neighbourhoods import LINK_FEATURES, unraised_shares
from smd.kernels.batch import DECODING_PRUNING, TRAINING_PRUNING, Defects
from smd.kernels.twin import TorchKernels
from smd.model.architecture import MAKER_WIDTH, Architecture, link_columns
from smd.model.mixer import matrix
from smd.model.readouts import soft_xor

_FIRST_GAINS = (0.9, 0.1)


class TableMaker(nn.Sequential):
    """From the features of each kind to its row of weights."""

    def __init__(self, features: int, columns: int) -> None:
        hidden = nn.Linear(features, MAKER_WIDTH), nn.ReLU(), nn.Linear(MAKER_WIDTH, MAKER_WIDTH)
        super().__init__(*hidden, nn.ReLU(), nn.Linear(MAKER_WIDTH, columns))

    def forward(self, features: Tensor) -> Tensor:
        # It is small, and its rows hold log odds, for which bfloat16 is too coarse.
        with torch.autocast("cuda" if features.is_cuda else "cpu", enabled=False):
            return super().forward(features)


class GeneralReadout(nn.Module):
    """Scores each link twice. The first scores give beliefs, which raise the second ones."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        width = architecture.link_width
        self.columns = link_columns(architecture)
        self.ends = matrix(architecture.width, 2 * width)
        self.link_maker = TableMaker(LINK_FEATURES, sum(self.columns.values()))
        # Only the shifts start at random, so an untrained network goes by the error model alone.
        last = self.link_maker[-1]
        assert isinstance(last, nn.Linear)
        shifts = torch.zeros(last.out_features)
        for name in ("belief_table", "link_table"):
            self._split(shifts)[name][:width] = 1
        with torch.no_grad():
            last.weight.mul_(shifts[:, None])
            last.bias.mul_(shifts)
            self._split(last.bias)["link_gains"].copy_(torch.tensor(_FIRST_GAINS))

    def _split(self, rows: Tensor) -> dict[str, Tensor]:
        return dict(zip(self.columns, rows.split(list(self.columns.values()), -1), strict=True))

    def forward(self, hidden: Tensor, defects: Defects, kernels: TorchKernels) -> Tensor:
        ends = kernels.norm_linear(hidden, self.ends)
        made = self._split(self.link_maker(defects.link_features))
        shares = unraised_shares(defects.link_features)
        made["link_bias"] = made["link_bias"] + shares.log()
        own, given = made["link_scales"].exp().chunk(2, dim=1)
        scales = torch.cat([own / shares, given], dim=1)

        def scores(head: str) -> Tensor:
            table, bias = made[f"{head}_table"].contiguous(), made[f"{head}_bias"].flatten()
            return defects.link_priors + kernels.link_scores(ends, table, bias, defects)

        beliefs = kernels.link_beliefs(scores("belief"), defects)
        gains = kernels.link_gains(beliefs, scales, made["link_gains"], defects)
        moves = (scores("link") + gains).index_select(0, defects.move_links)
        pruning = TRAINING_PRUNING if self.training else DECODING_PRUNING
        odds = kernels.pruned_odds(moves, defects, pruning)
        return soft_xor(odds.view(defects.gauge.shape), defects.undetected)
