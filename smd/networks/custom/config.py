"""What a checkpoint says of a user's own model."""

from dataclasses import dataclass
from typing import Any, ClassVar

from smd.networks.mamba.config import PAPER_FEATURES


@dataclass(frozen=True)
class CustomConfig:
    """Its name is for messages: only a caller may choose the class."""

    kind: ClassVar[str] = "custom"
    reads_heralds: ClassVar[bool] = False
    reads_rows_alone: ClassVar[bool] = True
    features: ClassVar[str] = "paper"
    # The reach of a lattice's links, by whose priors training picks its hard shots.
    link_rounds: ClassVar[int] = 4
    window: ClassVar[int] = 9

    name: str  # as in model._target_
    options: dict[str, Any]  # for its constructor
    graphs: tuple[str, ...] = ()  # With no lattice: a hash of each Tanner graph of its training.
    features_off: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not isinstance(self.options, dict):
            raise ValueError("A model of your own needs a name, and a mapping of options.")
        if not set(self.features_off) <= set(PAPER_FEATURES):
            raise ValueError(f"The features are {', '.join(PAPER_FEATURES)}.")

    @property
    def class_name(self) -> str:
        return self.name.replace(":", ".").rpartition(".")[2]

    def unnamed_message(self) -> str:
        return (
            f"This checkpoint holds the weights of the class {self.name!r:.200}, and a file never "
            "chooses code to run. If you trust that class, give it as the option model=."
        )
