"""The general network, which makes its tables from features of the error model."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from smd.graph.neighbourhoods import unraised_shares
from smd.kernels.batch import DECODING_PRUNING, TRAINING_PRUNING, Defects
from smd.networks.base import Role
from smd.networks.kernels.precision import without_autocast
from smd.networks.kernels.twin import TorchKernels
from smd.networks.mamba.mixer import matrix
from smd.networks.mamba.module import MixerNetwork, mixer_layers
from smd.networks.mamba.readouts import soft_xor
from smd.networks.pairs.config import (
    MAKER_GAIN,
    MAKER_WIDTH,
    PairsConfig,
    link_columns,
    site_shapes,
)

_FIRST_GAINS = (0.9, 0.1)
# The link heads start as noise, which training would silence for good by shutting every ReLU.
# Centred features, open ReLUs and slow readouts keep them alive.
_USUAL_PAIR = (0.2, 0.5, 0.2, 0.3, 0.3, 0.2, 0.6, 0.2, 0.5, 0.5, 0.5, 0.3, 0.3, 2.2, 0.5)
_USUAL_LINK = (0.2, 0.7, 0.3, 0.7, 0.2, 1.1, 1.5, 2.2, 0.8)
_FIRST_SHIFT, _READOUT_SCALE = 0.5, 0.1
_MAKER_PACE = 0.2  # Each of their weights moves every row of a table.


class PairsNetwork(MixerNetwork):
    """The paper's layers, with tables that follow from the features of each pair and link."""

    readout: "GeneralReadout"

    def __init__(self, config: PairsConfig, backend: str = "auto") -> None:
        super().__init__(config, backend)
        self.pair_maker = TableMaker(_USUAL_PAIR, (1 + config.layers) * config.width)
        self.layers = mixer_layers(config, 0)
        self.readout = GeneralReadout(config)

    def role(self, name: str, weight: Tensor) -> Role:
        role = super().role(name, weight)._replace(is_by_site=name.endswith("site_link_bias"))
        return role._replace(pace=role.pace * _MAKER_PACE) if "_maker." in name else role

    def pair_tables(self, defects: Defects) -> Sequence[Tensor]:
        made = self.pair_maker(defects.pair_features)
        return [table.contiguous() for table in made.chunk(1 + len(self.layers), dim=1)]

    def link_scores(self, defects: Defects) -> Tensor:
        """All that an exact matching needs."""
        kernels = self.kernels(defects.features.device)
        return self.readout.link_scores(self.encode(defects), defects, kernels)


class TableMaker(nn.Sequential):
    """From the features of each kind to its row of weights."""

    centre: Tensor
    scales: Tensor

    def __init__(self, centre: Sequence[float], columns: int) -> None:
        first, second = nn.Linear(len(centre), MAKER_WIDTH), nn.Linear(MAKER_WIDTH, MAKER_WIDTH)
        super().__init__(first, nn.ReLU(), second, nn.ReLU(), nn.Linear(MAKER_WIDTH, columns))
        self.register_buffer("centre", torch.tensor(centre))
        self.register_buffer("scales", torch.ones(columns))

    def forward(self, features: Tensor) -> Tensor:
        # It is small, and its rows hold log odds, for which bfloat16 is too coarse.
        with without_autocast(features):
            return super().forward(MAKER_GAIN * (features - self.centre)) * self.scales


class GeneralReadout(nn.Module):
    """Scores each link twice. The first scores give beliefs, which raise the second ones."""

    def __init__(self, architecture: PairsConfig) -> None:
        super().__init__()
        width = architecture.link_width
        self.columns = link_columns(architecture)
        self.ends = matrix(architecture.width, 2 * width)
        self.link_maker = TableMaker(_USUAL_LINK, sum(self.columns.values()))
        self.sites = architecture.sites
        if self.sites:
            shapes = site_shapes(architecture)
            self.site_link_bias = nn.Parameter(torch.zeros(shapes["readout.site_link_bias"]))
            self.lag_link_bias = nn.Parameter(torch.zeros(shapes["readout.lag_link_bias"]))
        # Only the shifts start at random, so an untrained network goes by the error model alone.
        last = self.link_maker[-1]
        assert isinstance(last, nn.Linear)
        shifts = torch.zeros(last.out_features)
        for name in ("belief_table", "link_table"):
            self._split(shifts)[name][:width] = 1
            self._split(self.link_maker.scales)[name][width:] = _READOUT_SCALE
        with torch.no_grad():
            last.weight.mul_(shifts[:, None])
            last.bias.add_(_FIRST_SHIFT).mul_(shifts)
            self._split(last.bias)["link_gains"].copy_(torch.tensor(_FIRST_GAINS))

    def _split(self, rows: Tensor) -> dict[str, Tensor]:
        return dict(zip(self.columns, rows.split(list(self.columns.values()), -1), strict=True))

    def forward(self, hidden: Tensor, defects: Defects, kernels: TorchKernels) -> Tensor:
        moves = self.link_scores(hidden, defects, kernels).index_select(0, defects.move_links)
        pruning = TRAINING_PRUNING if self.training else DECODING_PRUNING
        odds = kernels.pruned_odds(moves, defects, pruning)
        return soft_xor(odds.view(defects.gauge.shape), defects.undetected)

    def link_scores(self, hidden: Tensor, defects: Defects, kernels: TorchKernels) -> Tensor:
        """(links,) log odds."""
        ends = kernels.norm_linear(hidden, self.ends)
        made = self._split(self.link_maker(defects.link_features))
        shares = unraised_shares(defects.link_features)
        made["link_bias"] = made["link_bias"] + shares.log()
        own, given = made["link_scales"].exp().chunk(2, dim=1)
        scales = torch.cat([own / shares, given], dim=1)
        priors = defects.link_priors
        if self.sites:
            same = torch.eye(self.sites, dtype=torch.long, device=priors.device)
            by_site = self.site_link_bias + self.lag_link_bias[same]
            priors = priors + by_site.flatten().index_select(0, defects.link_sites)

        def scores(head: str) -> Tensor:
            table, bias = made[f"{head}_table"].contiguous(), made[f"{head}_bias"].flatten()
            return priors + kernels.link_scores(ends, table, bias, defects)

        beliefs = kernels.link_beliefs(scores("belief"), defects)
        gains = kernels.link_gains(beliefs, scales, made["link_gains"], defects)
        return scores("link") + gains
