"""The stream of a counting network, whose labels come from the sampled errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from omegaconf import DictConfig

from smd.kernels.batch import Defects
from smd.model.checkpoint import Checkpoint
from smd.networks.mamba.batch import RowReader
from smd.training.counting.labels import CountLabels
from smd.training.data.batches import FlipBatch, Shots
from smd.training.data.parcels import split
from smd.training.data.sources import Source
from smd.training.data.streams import (
    BATCHES_FROM_A_SOURCE,
    CALIBRATION,
    PILOT_SHOTS,
    FreshShots,
    draw,
)
from smd.training.data.traced import TracedShots, errors_to_sample

_CALIBRATION_DEFECTS, _DEFECTS_AT_ONCE = 1_000_000, 4000


class CountedShots(FreshShots):
    """Fresh shots of each source's detector error model, labelled by their own errors."""

    def __init__(
        self,
        network: Checkpoint,
        data: DictConfig,
        seed: int,
        sources: list[Source],
        partners: bool = False,
    ) -> None:
        super().__init__(network, data, seed, sources)
        self.partners = partners
        self._labels: dict[Source, CountLabels] = {}
        self._errors = errors_to_sample(sources, "loss.count")

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_labels": {}}

    def batch(self, source: Source, shots: Shots) -> FlipBatch:
        reader = self.reader(source)
        assert isinstance(shots, TracedShots) and isinstance(reader, RowReader)
        if source not in self._labels:
            self._labels[source] = CountLabels(self._errors[source], reader)
        batch, labels = shots.batch(reader), self._labels[source]
        rows = batch.defects.map(torch.Tensor.numpy)
        made = dict(zip(("cuts", "counts"), labels.counts(shots.faults, rows), strict=True))
        if self.partners:
            made["partners"] = labels.partners(shots.faults, rows)
        return replace(batch, labels={name: torch.from_numpy(one) for name, one in made.items()})

    def _shots(self, source: Source, rng: np.random.Generator) -> Shots:
        errors = self._errors[source]
        size = self.shots_in_a_batch(TracedShots.drawn(errors, PILOT_SHOTS, rng))
        return TracedShots.drawn(errors, BATCHES_FROM_A_SOURCE * size, rng)


def calibration_batches(
    stream: FreshShots, like: Source, most: int
) -> Iterator[tuple[Defects, np.ndarray]]:
    """Rows and flips of up to `most` fresh shots of each length, with as many defects for each.

    Each length has the noise that is nearest to that of `like`.
    """
    rate, rng = like.survey.firing_rate, np.random.default_rng([CALIBRATION])
    nearest_last = sorted(stream.sources, key=lambda one: -abs(one.survey.firing_rate - rate))
    sources = {source.num_rounds: source for source in nearest_last}.values()
    for source in sources:
        defects = len(sources) * max(1.0, draw(source, PILOT_SHOTS, rng).mean_defects())
        shots = draw(source, min(most, 1 + int(_CALIBRATION_DEFECTS / defects)), rng)
        for part in split(shots, _DEFECTS_AT_ONCE):
            yield stream.reader(source).read(part.events), part.targets
