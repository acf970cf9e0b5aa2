"""Shots with the errors that made them, for a model that has a loss of its own."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from smd.data.bits import Bits, unpack
from smd.training.data.batches import FlipBatch, Shots
from smd.training.data.sources import DeviceSource, Source
from smd.training.data.streams import BATCHES_FROM_A_SOURCE, PILOT_SHOTS, FreshShots, draw


@dataclass(frozen=True)
class ShotsWithErrors(Shots):
    errors: Bits  # a bit for each error instruction

    def __getitem__(self, rows: slice | np.ndarray) -> "ShotsWithErrors":
        return ShotsWithErrors(*(array[rows] for array in vars(self).values()))


class ShotsForOwnLoss(FreshShots):
    """Such a loss sees no weights and no temperature, so every shot is kept as it is."""

    tempers = False

    def batch(self, source: Source, shots: Shots) -> FlipBatch:
        batch = super().batch(source, shots)
        if isinstance(shots, ShotsWithErrors):
            errors = unpack(shots.errors, source.dem.num_errors)
            return replace(batch, labels={"errors": torch.from_numpy(errors)})
        return batch

    def _shots(self, source: Source, rng: np.random.Generator) -> Shots:
        count = BATCHES_FROM_A_SOURCE * self.shots_in_a_batch(draw(source, PILOT_SHOTS, rng))
        # A device's noise is not made of its model's errors, and a label file keeps none.
        if isinstance(source, DeviceSource) or (self.teacher and self.teacher.stores):
            return draw(source, count, rng)
        sampler = source.dem.compile_sampler(seed=int(rng.integers(2**63)))
        events, flips, errors = sampler.sample(count, bit_packed=True, return_errors=True)
        shots = Shots.unweighted(events, unpack(flips, source.dem.num_observables))
        return ShotsWithErrors(shots.events, shots.targets, shots.weights, errors)
