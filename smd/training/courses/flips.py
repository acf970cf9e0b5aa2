"""The course of the networks that give a logit for each observable: mamba, pairs and custom."""

import contextlib
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from smd.decoders.registry import make_decoder
from smd.model.checkpoint import Checkpoint
from smd.networks.base import Network
from smd.networks.mamba.ablation import keep_features_off
from smd.networks.mamba.counting import freeze
from smd.networks.mamba.loss import ErrorHead
from smd.nn.torch_engine import batch_cuts
from smd.training.config.settings import resolved
from smd.training.courses.base import GROUPS, Course, Labelled, Validation
from smd.training.courses.losses import ErrorLoss, loss_of, shot_losses
from smd.training.courses.warm_start import start_of_run, with_sites
from smd.training.data.batches import few_enough_to_search, reader_for
from smd.training.data.memory import Plan
from smd.training.data.sources import Source, Sources
from smd.training.data.streams import FreshShots, RealShots, Stream
from smd.training.data.teacher import Teacher
from smd.training.data.traced import TracedStream
from smd.training.data.with_errors import ShotsForOwnLoss
from smd.training.module import Loss

_BASELINES = ("matching", "correlated")
_LEAST_DEFECTS, _BATCHES_AT_ONCE = 4000, 4


class FlipCourse(Course):
    def start(self, sources: Sources) -> tuple[Checkpoint, float]:
        if sources.endless:
            raise ValueError("Only model=tanner takes an endless mix. Set data.circuits=300.")
        return start_of_run(self.config, sources)

    def sampled(self, start: Checkpoint, sources: Sources) -> FreshShots:
        config = self.config
        values, partners = resolved(config), config.loss.partners > 0
        stream: FreshShots
        teacher = Teacher(**values["teacher"]) if "teacher" in values else None
        if config.loss.errors:
            stream = TracedStream(start, config.data, config.seed, sources.training, teacher)
        else:
            kind = FreshShots
            if start.custom:
                network = self.network(start, config.backend, sources.training[:1])
                kind = ShotsForOwnLoss if network.has_loss else kind
            stream = kind(start, config.data, config.seed, sources.training, teacher, partners)
        for source in sources.training:
            stream.reader(source)
        return stream

    def recorded(self, start: Checkpoint, parts: Labelled) -> Stream:
        return RealShots(start, self.config.data, self.config.seed, parts)

    def validation(self, start: Checkpoint, parts: Labelled, easy_share: float) -> Validation:
        names = list(_BASELINES)
        if not all(source.is_matchable for source, _ in parts):
            parts = few_enough_to_search(parts)
            names.append("tesseract")
        num_shots, errors = sum(len(shots) for _, shots in parts), {}
        for name in names:
            with contextlib.suppress(ValueError):  # Not every code can be matched.
                counts = (shots.failures(make_decoder(name, one.dem)) for one, shots in parts)
                errors[name] = sum(counts) / num_shots
        rng = np.random.default_rng(0)
        hard = [
            (source, shots.thinned(reader_for(source, start), easy_share, rng))
            for source, shots in parts
        ]
        return FlipValidation(num_shots, errors, False, start, hard)

    def loss(self, stream: Stream, network: Any) -> Loss:
        if isinstance(stream, TracedStream):
            lattice = stream.network.lattice
            assert lattice is not None
            sizes = len(lattice.layout.sites), lattice.layout.num_observables
            width, counts = network.architecture.width, stream.teacher is None
            return ErrorLoss(
                stream.data.masking, stream.temperature, ErrorHead(width, *sizes, counts)
            )
        return loss_of(self.config, stream, network)

    def network(self, start: Checkpoint, backend: str, sources: list[Source]) -> Network:
        network = super().network(start, backend, sources)
        keep_features_off(network, list(self.config.data.features_off))
        if start.is_counting:
            freeze(network)
        return network

    def for_device(self, start: Checkpoint, sources: Sources) -> Checkpoint:
        return with_sites(start, sources) if self.config.finetune.sites else start

    def why_no_gradient(self, stream: Stream) -> str:
        if stream.network.custom:
            return (
                "Look in the model for a step that has no slope, as a threshold or detach has "
                "none, or whose output is saturated. Or lower optimizer.lr."
            )
        if stream.network.architecture.readout == "pairing" and not stream.sources[0].is_matchable:
            return (
                "This network sums over matchings, and this code's errors are no edges, so no "
                "matching explains its shots. Train model=tanner."
            )
        return super().why_no_gradient(stream)


@dataclass
class FlipValidation(Validation):
    network: Checkpoint
    parts: Labelled

    @torch.no_grad()
    def sums(
        self, network: Any, device: torch.device, plan: Plan, rank: int, ranks: int
    ) -> torch.Tensor:
        # With no backward pass, a few training batches fit in the memory of one.
        size = max(_LEAST_DEFECTS, _BATCHES_AT_ONCE * plan.defects)
        size = min(size, plan.part_defects or size)
        totals = torch.zeros(GROUPS, 2, device=device, dtype=torch.double)
        for source, everyones in self.parts:
            reader, shots = reader_for(source, self.network), everyones[rank::ranks]
            cuts = batch_cuts(shots.events, size, padded=bool(self.network.custom))
            for start, stop in itertools.pairwise([0, *cuts, len(shots)] if len(shots) else []):
                batch = shots[start:stop].batch(reader).map(lambda x: x.to(device))
                logits = network(batch.defects)
                wrong = ((logits > 0) != (batch.targets > 0.5)).any(dim=1)
                scores = torch.stack([shot_losses(logits, batch), wrong * batch.weights], dim=1)
                groups = torch.arange(start, stop, device=device) % GROUPS
                totals.index_add_(0, groups, scores.double())
        return totals / self.num_shots
