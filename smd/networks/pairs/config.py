"""The options of the general network."""

from dataclasses import dataclass
from typing import ClassVar

from smd.networks.mamba.config import FEATURE_COUNTS, Architecture

MOST_SITES = 256
HISTORY_FEATURES, LINK_LAGS = 31, 9  # as in engine/native/site_features.h
MAKER_WIDTH, MAKER_GAIN = 32, 2
# For `smd train --keys`.
MEANINGS = {
    "tables": "weights for any graphlike model (general), for one layout (lattice), or auto",
    "triage": "decode only the windows in which plain matching is unsure",
    "sites": "a device's sites that have weights of their own; fine-tuning sets it",
}


@dataclass(frozen=True, kw_only=True)
class PairsConfig(Architecture):
    """A network that makes its tables from the error model, and so serves any graphlike one."""

    kind: ClassVar[str] = "pairs"
    ranges: ClassVar = Architecture.ranges | {"sites": (0, MOST_SITES)}

    triage: bool = False
    sites: int = 0

    @property
    def reads_heralds(self) -> bool:
        """Whether it takes heralds as priors by shot."""
        return not self.num_features

    @property
    def num_features(self) -> int:
        """Its pairs tell it all that the relative features would."""
        if self.sites:
            return HISTORY_FEATURES + self.sites
        return FEATURE_COUNTS["paper"] if self.features == "paper" else 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.readout == "pairing" and self.pair_hops):
            raise ValueError(
                "model.tables=general needs model.readout=pairing, and model.pair_hops above 0. "
                "Set those, or model.tables=lattice."
            )
        if self.sites and self.features != "relative":
            raise ValueError("Only a general network with relative features has weights by site.")
        if self.triage and (self.scan or self.num_features):
            raise ValueError(
                "model.triage needs model.scan=false and model.features=relative. "
                "Set those, or model.triage=false."
            )


def site_shapes(config: PairsConfig) -> dict[str, tuple[int, ...]]:
    """Of the weights that sites add. At zero they change nothing."""
    sites, width = config.sites, config.width
    return {
        "embedder.weight": (width, config.num_features),
        "embedder.bias": (width,),
        "readout.site_link_bias": (sites, sites, LINK_LAGS),
        "readout.lag_link_bias": (2, LINK_LAGS),  # between two sites, and at one
    }


def link_columns(config: PairsConfig) -> dict[str, int]:
    """What it makes for each kind of link, and how many columns each takes."""
    table = 2 * config.link_width
    tables = {"belief_table": table, "link_table": table}
    return tables | {"belief_bias": 1, "link_bias": 1, "link_scales": 4, "link_gains": 2}
