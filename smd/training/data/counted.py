"""Shots that keep the errors which made them, for `loss.count`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from omegaconf import DictConfig
from scipy import sparse

from smd.data.bits import pack
from smd.graph.error_model import ErrorModel
from smd.kernels.batch import Defects
from smd.model.checkpoint import Checkpoint
from smd.networks.mamba.batch import RowReader
from smd.training.counting.labels import CountLabels
from smd.training.data.batches import FlipBatch, Shots
from smd.training.data.parcels import split
from smd.training.data.sources import DeviceSource, Source
from smd.training.data.streams import (
    BATCHES_FROM_A_SOURCE,
    CALIBRATION,
    PILOT_SHOTS,
    FreshShots,
    draw,
)

_CALIBRATION_DEFECTS, _DEFECTS_AT_ONCE = 1_000_000, 4000


@dataclass(frozen=True)
class TracedShots(Shots):
    faults: sparse.csr_array  # (shots, errors), with an entry each time that one happened

    @classmethod
    def drawn(cls, errors: ErrorModel, count: int, rng: np.random.Generator) -> "TracedShots":
        # A Poisson count at this rate is odd with the error's own probability.
        totals = np.cumsum(-0.5 * np.log1p(-2 * errors.probabilities))
        starts = np.append(0, np.cumsum(rng.poisson(totals[-1], count)))
        which = np.searchsorted(totals, totals[-1] * rng.random(starts[-1]))
        ones = np.ones(len(which), np.uint8)
        faults = sparse.csr_array((ones, which, starts), (count, errors.num_errors))
        events, flips = (
            (faults @ effects).toarray() & 1 for effects in (errors.detectors, errors.observables)
        )
        return cls(pack(events), flips.astype(np.float32), np.ones(count, np.float32), faults)

    def __getitem__(self, rows: slice | np.ndarray) -> "TracedShots":
        picked = super().__getitem__(rows)
        return TracedShots(picked.events, picked.targets, picked.weights, self.faults[rows])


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
        self._errors = {source: ErrorModel.from_dem(source.dem) for source in set(sources)}
        for source, errors in self._errors.items():
            if isinstance(source, DeviceSource) or errors.probabilities.max() >= 0.5:
                raise ValueError(
                    "loss.count samples a detector error model whose probabilities are all below "
                    "0.5, and adds no device_noise. Set loss.count=false."
                )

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
