"""The options of the network."""

from dataclasses import dataclass, fields

MAX_WINDOW = 14
MOST_SITES = 256
HISTORY_FEATURES, LINK_LAGS = 31, 9  # as in engine/native/site_features.h
MAKER_WIDTH, MAKER_GAIN = 32, 2
RESIDUAL_BLOCKS = 2
PAPER_FEATURES = (
    *("x", "y", "time", "type", "neighbour_1", "neighbour_2", "neighbour_3", "neighbour_4"),
    *("before", "after", "boundary_1", "boundary_2", "measurement"),
)
FEATURE_COUNTS = {"paper": len(PAPER_FEATURES), "relative": 8}
POOLED_READOUTS = ("resblock", "mlp", "dual_mlp")
_CHOICES = {
    "features": tuple(FEATURE_COUNTS),
    "tables": ("general", "lattice"),
    "embedder": ("mlp", "linear"),
    "readout": ("pairing", "parity", *POOLED_READOUTS),
}
_RANGES = {
    "layers": (0, 64),
    "pair_hops": (0, 4),
    "expand": (1, 8),
    "state": (1, 256),
    "conv": (0, 8),
    "link_rounds": (0, 16),
    "window": (1, MAX_WINDOW),
    "sites": (0, MOST_SITES),
}
_WIDTHS = (1, 8192)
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
    "tables": "weights for any graphlike model (general), for one layout (lattice), or auto",
    "triage": "decode only the windows in which plain matching is unsure",
    "sites": "a device's sites that have weights of their own; fine-tuning sets it",
}


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """The `model.` keys of a training run. configs/model holds the values in use."""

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
    link_rounds: int
    window: int
    dropout: float
    tables: str = "lattice"  # Checkpoints of format 1 do not say.
    triage: bool = False
    sites: int = 0  # of a device. Fine-tuning sets it.

    @property
    def reads_heralds(self) -> bool:
        """Whether it takes heralds as priors by shot. Others may have learned them as sites."""
        return self.is_general and not self.num_features

    @property
    def is_general(self) -> bool:
        return self.tables == "general"

    @property
    def num_features(self) -> int:
        """A general network's pairs tell it all that the relative features would."""
        if self.sites:
            return HISTORY_FEATURES + self.sites
        return 0 if self.is_general and self.features != "paper" else FEATURE_COUNTS[self.features]

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is str:
                valid = value in _CHOICES[field.name]
                wanted = f"one of {', '.join(_CHOICES[field.name])}"
            elif field.type is int:
                low, high = _RANGES.get(field.name, _WIDTHS)
                valid = type(value) is int and low <= value <= high
                wanted = f"a whole number from {low} to {high}"
            elif field.type is bool:
                valid, wanted = type(value) is bool, "true or false"
            else:
                valid, wanted = type(value) in (int, float) and 0 <= value < 1, "in [0, 1)"
            if not valid:
                raise ValueError(f"model.{field.name} must be {wanted}, but is {value!r}.")
        if self.is_general and not (self.readout == "pairing" and self.pair_hops):
            raise ValueError(
                "model.tables=general needs model.readout=pairing, and model.pair_hops above 0. "
                "Set those, or model.tables=lattice."
            )
        if self.sites and (not self.is_general or self.features != "relative"):
            raise ValueError("Only a general network with relative features has weights by site.")
        if self.triage and (not self.is_general or self.scan or self.num_features):
            raise ValueError(
                "model.triage needs model.tables=general, model.scan=false and "
                "model.features=relative. Set those, or model.triage=false."
            )


# What a user's own model reads: the paper's features, on any lattice. The sizes mean nothing.
CUSTOM_INPUTS = Architecture(
    width=1,
    gate_width=1,
    expand=1,
    state=1,
    link_width=1,
    layers=0,
    pair_hops=0,
    conv=0,
    features="paper",
    embedder="linear",
    scan=False,
    both_directions=False,
    readout="mlp",
    link_rounds=4,
    window=9,
    dropout=0.0,
)


def site_shapes(architecture: Architecture) -> dict[str, tuple[int, ...]]:
    """Of the weights that sites add to a general network. At zero they change nothing."""
    sites, width = architecture.sites, architecture.width
    return {
        "embedder.weight": (width, architecture.num_features),
        "embedder.bias": (width,),
        "readout.site_link_bias": (sites, sites, LINK_LAGS),
        "readout.lag_link_bias": (2, LINK_LAGS),  # between two sites, and at one
    }


def link_columns(architecture: Architecture) -> dict[str, int]:
    """What the general network makes for each kind of link, and how many columns each takes."""
    table = 2 * architecture.link_width
    tables = {"belief_table": table, "link_table": table}
    return tables | {"belief_bias": 1, "link_bias": 1, "link_scales": 4, "link_gains": 2}
