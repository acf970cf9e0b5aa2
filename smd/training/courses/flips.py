"""The fixed shots that pick the best weights of a run."""

import contextlib
import itertools
from dataclasses import dataclass

import numpy as np
import torch

from smd.decoders.registry import make_decoder
from smd.model.checkpoint import Checkpoint
from smd.networks.base import Network
from smd.nn.torch_engine import batch_cuts
from smd.training.courses.losses import shot_losses
from smd.training.data.batches import Shots, few_enough_to_search, reader_for
from smd.training.data.sources import Source

BASELINES = ("matching", "correlated")


@dataclass
class Validation:
    network: Checkpoint
    parts: list[tuple[Source, Shots]]
    num_shots: int
    baseline_errors: dict[str, float]

    @classmethod
    def of(
        cls, network: Checkpoint, parts: list[tuple[Source, Shots]], easy_share: float
    ) -> "Validation":
        names = list(BASELINES)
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
            (source, shots.thinned(reader_for(source, network), easy_share, rng))
            for source, shots in parts
        ]
        return cls(network, hard, num_shots, errors)

    @torch.no_grad()
    def sums(
        self, network: Network, device: torch.device, batch_defects: int, rank: int, ranks: int
    ) -> torch.Tensor:
        """This rank's share of the loss and of the error rate. The shares of all add up."""
        was_training, totals = network.training, torch.zeros(2, device=device, dtype=torch.double)
        network.eval()
        for source, everyones in self.parts:
            reader, shots = reader_for(source, self.network), everyones[rank::ranks]
            cuts = batch_cuts(shots.events, batch_defects, padded=bool(self.network.custom))
            for start, stop in itertools.pairwise([0, *cuts, len(shots)] if len(shots) else []):
                batch = shots[start:stop].batch(reader).map(lambda x: x.to(device))
                logits = network(batch.defects)
                wrong = ((logits > 0) != (batch.targets > 0.5)).any(dim=1)
                totals += torch.stack([shot_losses(logits, batch), wrong * batch.weights]).sum(1)
        network.train(was_training)
        return totals / self.num_shots
