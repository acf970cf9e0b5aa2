"""The course of the Tanner network, which learns from the shots that leave `osd` in doubt."""

import warnings
from dataclasses import asdict, dataclass, fields
from typing import Any

import torch
from omegaconf import OmegaConf
from torch import Tensor

from smd.model.checkpoint import Checkpoint
from smd.model.store import load_checkpoints, shipped
from smd.networks.tanner.batch import TannerBatch
from smd.networks.tanner.config import TannerConfig
from smd.networks.tanner.loss import LossWeights, losses
from smd.networks.tanner.module import TannerNetwork
from smd.training.config.settings import resolved
from smd.training.courses.base import GROUPS, Course, Labelled, Validation, provenance_of
from smd.training.data.examples import ExamplePart, FreshExamples, RealExamples, first_examples
from smd.training.data.memory import Plan
from smd.training.data.parcels import Parcel
from smd.training.data.sources import Sources
from smd.training.data.streams import Stream
from smd.training.module import Loss

_SHIPPED = "tanner"
# In YAML, a key cannot be called null.
_LOSS_KEYS = {"null_vectors" if name == "null" else name: name for name in LossWeights._fields}
# Keys that act on the inputs or the labels of the other networks.
_FOREIGN_KEYS = (
    *("loss.partners", "loss.errors"),
    *("data.masking", "data.features_off", "optimizer.length_cap"),
)


class TannerCourse(Course):
    def start(self, sources: Sources) -> tuple[Checkpoint, float]:
        config, recipe = self.config, resolved(self.config)
        if "teacher" in recipe:
            raise ValueError("model=tanner takes no teacher, and sees the errors. Add '~teacher'.")
        if used := [key for key in _FOREIGN_KEYS if OmegaConf.select(config, key)]:
            raise ValueError(f"model=tanner takes no {used[0]}. Turn that off.")
        sizes, init, factor = _sizes(recipe["model"]), None, 1.0
        if config.init is not None:
            init = load_checkpoints(str(config.init))[0]
            if init.architecture != sizes:
                raise ValueError(f"The init checkpoint is not of this model. {_to_fit(init)}")
        elif config.specialise.general and not sources.endless:
            init, factor = shipped(_SHIPPED)[0], config.specialise.lr_scale
            if init.architecture != sizes:
                warnings.warn("The sizes are not `tanner`'s, so it starts anew.", stacklevel=1)
                init, factor = None, 1.0
        rates = [source.firing_rate for source in sources.training]
        weights = TannerNetwork(sizes).weights() if init is None else init.weights
        return Checkpoint(sizes, None, provenance_of(sources, rates, recipe, init), weights), factor

    def sampled(self, start: Checkpoint, sources: Sources) -> Stream:
        return FreshExamples(start, self.config.data, self.config.seed, sources)

    def recorded(self, start: Checkpoint, parts: Labelled) -> Stream:
        return RealExamples(start, self.config.data, self.config.seed, parts)

    def validation(self, start: Checkpoint, parts: Labelled, easy_share: float) -> Validation:
        settings = self.config.validation
        nodes = -(-settings.nodes // len(parts))
        size = max(1, min(self.config.data.batch_nodes, settings.nodes // GROUPS))
        found = [first_examples(source, shots, nodes, size) for source, shots in parts]
        batches = [batch.map(torch.from_numpy) for one in found for batch in one.batches]
        num_shots, settled = sum(one.shots for one in found), sum(one.failures for one in found)
        if not batches:
            raise ValueError(
                f"`osd` is sure of all {num_shots:,} validation shots, so the network has nothing "
                "to learn from. Train at a higher noise, or raise validation.shots."
            )
        unaided = settled + sum(int(batch.true_classes.count_nonzero()) for batch in batches)
        guards = settings.select != "last"
        return _ClassValidation(num_shots, {"osd": unaided / num_shots}, guards, batches, settled)

    def loss(self, stream: Stream, network: Any) -> Loss:
        given = self.config.loss
        weights = {name: given[key] for key, name in _LOSS_KEYS.items() if key in given}
        return _TannerLoss(LossWeights(**weights))


def _sizes(keys: dict[str, Any]) -> TannerConfig:
    names = [field.name for field in fields(TannerConfig)]
    # Some recipes set `tables` and `readout` for the other networks, whatever the model is.
    if foreign := keys.keys() - {*names, "kind", "tables", "readout"}:
        raise ValueError(
            f"model=tanner has no key model.{min(foreign)}. Its keys are {', '.join(names)}."
        )
    return TannerConfig(**{name: keys[name] for name in names if name in keys})


def _to_fit(init: Checkpoint) -> str:
    if init.kind != TannerConfig.kind:
        return "Leave out model= or init=."
    return "Add: " + " ".join(f"model.{k}={v}" for k, v in asdict(init.architecture).items())


class _TannerLoss(Loss):
    def __init__(self, weights: LossWeights) -> None:
        super().__init__()
        self.weights = weights

    def forward(self, network: Any, part: ExamplePart, whole: Parcel, progress: float) -> Tensor:
        return losses(network(part.batch), part.batch, self.weights)[0]


@dataclass
class _ClassValidation(Validation):
    """The log loss of the true class, and the logical errors, in the shots in doubt."""

    batches: list[TannerBatch]
    settled_failures: int  # in the other shots, where the network is not asked

    @torch.no_grad()
    def sums(
        self, network: Any, device: torch.device, plan: Plan, rank: int, ranks: int
    ) -> torch.Tensor:
        totals = torch.zeros(GROUPS, 2, device=device, dtype=torch.double)
        totals[0, 1] = self.settled_failures * (rank == 0)
        for index in range(rank, len(self.batches), ranks):
            batch = self.batches[index].map(lambda tensor: tensor.to(device))
            means = losses(network(batch), batch)[1]
            totals[index % GROUPS, 0] += means["class"] * batch.num_shots
            totals[index % GROUPS, 1] += (means["wrong"] * batch.num_shots).round()
        return totals / self.num_shots
