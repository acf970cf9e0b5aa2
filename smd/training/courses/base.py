"""All that a run asks of a kind of network."""

import abc
from dataclasses import dataclass
from typing import Any

import torch
from omegaconf import DictConfig

from smd.model.checkpoint import Checkpoint, Provenance
from smd.networks.base import Network
from smd.networks.kinds import network_of
from smd.training.data.batches import Shots
from smd.training.data.memory import Plan
from smd.training.data.sources import Source, Sources
from smd.training.data.streams import Stream
from smd.training.module import Loss

Labelled = list[tuple[Source, Shots]]
GROUPS = 32  # of validation shots. Their sums tell a true gain from chance.


@dataclass
class Validation(abc.ABC):
    """The fixed shots that pick the best weights of a run."""

    num_shots: int
    baseline_errors: dict[str, float]  # the logical error rates of other decoders on them
    guards_start: bool  # whether new weights must clearly beat those that the run began with

    @abc.abstractmethod
    def sums(
        self, network: Any, device: torch.device, plan: Plan, rank: int, ranks: int
    ) -> torch.Tensor:
        """(GROUPS, 2): this rank's shares of the loss and of the error rate. All shares add up."""


class Course(abc.ABC):
    def __init__(self, config: DictConfig) -> None:
        self.config = config

    @abc.abstractmethod
    def start(self, sources: Sources) -> tuple[Checkpoint, float]:
        """The first weights, and the factor on the learning rates that suits them."""

    @abc.abstractmethod
    def sampled(self, start: Checkpoint, sources: Sources) -> Stream:
        """Batches of fresh shots."""

    @abc.abstractmethod
    def recorded(self, start: Checkpoint, parts: Labelled) -> Stream:
        """Batches of real shots. A block is an epoch."""

    @abc.abstractmethod
    def validation(self, start: Checkpoint, parts: Labelled, easy_share: float) -> Validation:
        """It may weigh `easy_share` of the easy shots as all of them."""

    @abc.abstractmethod
    def loss(self, stream: Stream, network: Any) -> Loss: ...

    def network(self, start: Checkpoint, backend: str, sources: list[Source]) -> Network:
        """Ready to train on `sources`."""
        dems = [source.dem for source in dict.fromkeys(sources)]
        return network_of(start, backend, self.config.model.get("_target_"), dems).train()

    def for_device(self, start: Checkpoint, sources: Sources) -> Checkpoint:
        """With any weights that only real shots can teach."""
        return start

    def why_no_gradient(self, stream: Stream) -> str:
        return "Its outputs are saturated. Train again with a lower optimizer.lr."


def provenance_of(
    sources: Sources, firing_rates: list[float], recipe: dict[str, Any], init: Checkpoint | None
) -> Provenance:
    """What a new run's checkpoint says of its data. `firing_rates` are by training source."""
    if not all(firing_rates):
        raise ValueError(
            "No detector ever fires, so there is nothing to learn. "
            "Train on a circuit with noise in it."
        )
    rounds = [source.num_rounds for source in sources.training]
    own: dict[str, Any] = {
        "data": sources.description,
        "rounds": (min(rounds), max(rounds)),
        "firing_rates": (min(firing_rates), max(firing_rates)),
    }
    if init is None:
        return Provenance(**own, recipes=(recipe,))
    before = init.provenance
    return Provenance(
        **own,
        shots_seen=before.shots_seen,
        core_hours=before.core_hours,
        sites=before.sites,
        seen_shots=before.seen_shots,
        recipes=(*before.recipes, recipe),
    )
