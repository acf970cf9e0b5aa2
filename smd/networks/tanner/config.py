"""The options of the Tanner network."""

from dataclasses import dataclass
from typing import ClassVar

from smd.networks.options import check_fields

# For `smd train --keys`.
MEANINGS = {"width": "of each state", "layers": "the number of layers"}


@dataclass(frozen=True, kw_only=True)
class TannerConfig:
    kind: ClassVar[str] = "tanner"

    width: int = 32
    layers: int = 10

    def __post_init__(self) -> None:
        check_fields(self, {"layers": (0, 64)}, {})
        if self.width not in range(16, 257, 16):
            raise ValueError(f"model.width must be a multiple of 16 up to 256, not {self.width}.")
