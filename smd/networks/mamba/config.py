"""The options of the paper's network and its variants."""

from dataclasses import dataclass
from typing import ClassVar

from smd.networks.options import check_fields

MAX_WINDOW = 14
RESIDUAL_BLOCKS = 2
PAPER_FEATURES = (
    *("x", "y", "time", "type", "neighbour_1", "neighbour_2", "neighbour_3", "neighbour_4"),
    *("before", "after", "boundary_1", "boundary_2", "measurement"),
)
FEATURE_COUNTS = {"paper": len(PAPER_FEATURES), "relative": 8}
POOLED_READOUTS = ("resblock", "mlp", "dual_mlp")
_CHOICES = {
    "features": tuple(FEATURE_COUNTS),
    "embedder": ("mlp", "linear"),
    "readout": ("pairing", "parity", *POOLED_READOUTS),
}
# For `smd train --keys`.
MEANINGS = {
    "width": "of each detection event's state",
    "layers": "the number of mixer layers",
    "gate_width": "of each layer's gated dense block",
    "features": "8 with no absolute time (relative), or the paper's 13 (paper)",
    "embedder": "one linear layer (linear), or the paper's (mlp)",
    "pair_hops": "two events exchange messages if this many errors can join them",
    "scan": "a Mamba block in each layer",
    "both_directions": "every second scan runs backward",
    "expand": "Mamba's inner width, as a multiple of the width",
    "state": "the size of Mamba's state for each channel",
    "conv": "the taps of Mamba's convolution; 0 for none",
    "readout": "a sum over matchings (pairing), or parity, resblock, mlp or dual_mlp",
    "link_width": "of the pairing readout",
    "link_rounds": "the most rounds that a pair spans in a lattice network",
    "window": "the most events that a pair spans in a lattice network",
    "dropout": "on each branch",
}


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """The embedder, mixer layers and readout. configs/model holds the values in use."""

    ranges: ClassVar[dict[str, tuple[int, int]]] = {
        "layers": (0, 64),
        "pair_hops": (0, 4),
        "expand": (1, 8),
        "state": (1, 256),
        "conv": (0, 8),
    }

    width: int
    layers: int
    gate_width: int
    features: str
    embedder: str
    pair_hops: int
    scan: bool
    both_directions: bool
    expand: int
    state: int
    conv: int
    readout: str
    link_width: int
    dropout: float

    @property
    def num_features(self) -> int:
        return FEATURE_COUNTS[self.features]

    @property
    def reads_rows_alone(self) -> bool:
        """Whether it reads the paper's 13 features, and no pairs or links."""
        return self.features == "paper" and not self.pair_hops and self.readout != "pairing"

    def __post_init__(self) -> None:
        check_fields(self, self.ranges, _CHOICES)


@dataclass(frozen=True, kw_only=True)
class MambaConfig(Architecture):
    """A network with tables of weights for one lattice."""

    kind: ClassVar[str] = "mamba"
    reads_heralds: ClassVar[bool] = False  # It may have learned them as sites.
    ranges: ClassVar = Architecture.ranges | {"link_rounds": (0, 16), "window": (1, MAX_WINDOW)}

    link_rounds: int
    window: int
