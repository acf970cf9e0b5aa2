"""Shots that keep the errors which made them, for `loss.errors`."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from omegaconf import DictConfig
from scipy import sparse

from smd.data.bits import pack
from smd.graph.error_model import ErrorModel
from smd.model.checkpoint import Checkpoint
from smd.networks.mamba.batch import RowReader
from smd.networks.mamba.error_labels import ErrorLabels
from smd.training.data.batches import FlipBatch, Shots
from smd.training.data.sources import DeviceSource, Source
from smd.training.data.streams import BATCHES_FROM_A_SOURCE, PILOT_SHOTS, FreshShots
from smd.training.data.teacher import Teacher

_DEFECTS_FOR_A_PREFIX = 4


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


def _errors_to_sample(sources: list[Source]) -> dict[Source, ErrorModel]:
    models = {source: ErrorModel.from_dem(source.dem) for source in set(sources)}
    for source, errors in models.items():
        if isinstance(source, DeviceSource) or errors.probabilities.max() >= 0.5:
            raise ValueError(
                "loss.errors samples a detector error model whose probabilities are all below "
                "0.5, and adds no device_noise. Set loss.errors=false."
            )
    return models


class TracedStream(FreshShots):
    """Fresh shots of each source's detector error model, with labels for each defect."""

    def __init__(
        self,
        network: Checkpoint,
        data: DictConfig,
        seed: int,
        sources: list[Source],
        teacher: Teacher | None,
    ) -> None:
        if network.custom or not network.architecture.reads_rows_alone:
            raise ValueError("loss.errors needs the paper's model. Add model=paper_small.")
        self._errors = _errors_to_sample(sources)
        if teacher and teacher.stores:
            raise ValueError("A label file keeps no errors. Set teacher.file=null for loss.errors.")
        super().__init__(network, data, seed, sources, teacher)
        self._labels: dict[Source, ErrorLabels] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_labels": {}}

    def batch(self, source: Source, shots: Shots) -> FlipBatch:
        batch, reader = super().batch(source, shots), self.reader(source)
        assert isinstance(shots, TracedShots) and isinstance(reader, RowReader)
        if source not in self._labels:
            self._labels[source] = ErrorLabels(self._errors[source], reader)
        labels = self._labels[source](shots.faults, batch.defects.map(torch.Tensor.numpy))
        batch = replace(batch, labels={name: torch.from_numpy(one) for name, one in labels.items()})
        return batch if self.teacher else _with_counted_prefixes(batch)

    def largest_batch(self) -> tuple[Source, Shots]:
        source, shots = super().largest_batch()
        return source, TracedShots.drawn(self._errors[source], len(shots), np.random.default_rng(0))

    def _shots(self, source: Source, rng: np.random.Generator) -> Shots:
        errors = self._errors[source]
        size = self.shots_in_a_batch(TracedShots.drawn(errors, 4 * PILOT_SHOTS, rng))
        return TracedShots.drawn(errors, BATCHES_FROM_A_SOURCE * size, rng)


def _with_counted_prefixes(batch: FlipBatch) -> FlipBatch:
    """The readout also gives the parity of the count so far, which teaches it long shots."""
    offsets = batch.defects.offsets.long()
    last = torch.arange(0, batch.defects.num_defects, _DEFECTS_FOR_A_PREFIX)
    firsts = offsets[torch.searchsorted(offsets, last, right=True) - 1]
    # All labels of a batch then weigh as much as its shots alone would.
    count = len(batch.targets) + len(last)
    return replace(
        batch,
        targets=torch.cat([batch.targets, batch.labels["count"][last] % 2]),
        weights=torch.full((count,), len(batch.targets) / count),
        prefixes=torch.stack([firsts, last + 1], 1),
    )
