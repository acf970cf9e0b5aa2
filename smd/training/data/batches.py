"""Labelled shots, and the batches that the network trains on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol, Self, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import expit
from torch import Tensor

from smd.data.bits import Bits
from smd.decoders.base import Decoder, failed_shots
from smd.engine.views import ModelViews
from smd.kernels.batch import Defects
from smd.model.checkpoint import Checkpoint
from smd.model.lattice.alignment import LayoutMismatch
from smd.networks.custom.reader import SyndromeReader
from smd.networks.kinds import Reader, reader_of

_MOST_SEARCHED_DEFECTS = 200_000
_Model = TypeVar("_Model")


class Part(Protocol):
    """A step's batch, or a part of it, as training sees that of any kind of network."""

    @property
    def num_shots(self) -> int: ...

    @property
    def size(self) -> int:
        """In the unit of its stream."""

    @property
    def detectors(self) -> int:
        """In each shot, fired or not. It is 0 where shots of several circuits are mixed."""

    def map(self, convert: Callable[[Tensor], Tensor]) -> Self:
        """With each of its arrays converted."""


@dataclass(frozen=True)
class FlipBatch:
    """For a network that gives a logit for each observable."""

    defects: Defects
    targets: Tensor  # (shots, observables): 0, 1, or a teacher's probability
    weights: Tensor  # (shots,)
    detectors: int  # in each shot, fired or not
    # The first and end row of some prefixes of shots. Their targets and weights follow the shots'.
    prefixes: Tensor | None = None
    labels: dict[str, Tensor] = field(default_factory=dict)  # any others that the run's loss reads

    @property
    def num_shots(self) -> int:
        return self.defects.num_shots

    @property
    def size(self) -> int:
        return self.defects.num_defects

    def map(self, convert: Callable[[Tensor], Tensor]) -> Self:
        return replace(
            self,
            targets=convert(self.targets),
            weights=convert(self.weights),
            prefixes=None if self.prefixes is None else convert(self.prefixes),
            labels={name: convert(array) for name, array in self.labels.items()},
            defects=self.defects.map(convert),
        )


@dataclass(frozen=True)
class Shots:
    events: Bits
    targets: NDArray[np.float32]
    weights: NDArray[np.float32]

    @classmethod
    def unweighted(cls, events: Bits, targets: np.ndarray) -> "Shots":
        return cls(events, targets.astype(np.float32), np.ones(len(events), np.float32))

    @classmethod
    def joined(cls, parts: list["Shots"]) -> "Shots":
        columns = zip(*((part.events, part.targets, part.weights) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.events)

    def __getitem__(self, rows: slice | np.ndarray) -> "Shots":
        return Shots(self.events[rows], self.targets[rows], self.weights[rows])

    def mean_defects(self) -> float:
        return float(np.bitwise_count(self.events).sum()) / max(1, len(self))

    def failures(self, decoder: Decoder) -> int:
        found = decoder.decode_detailed(self.events, bit_packed_shots=True)
        return int(failed_shots(found, self.targets).sum())

    def with_held_out(self, share: float) -> tuple["Shots", "Shots"]:
        training, held_out = held_out_rows(len(self), share)
        return self[training], self[held_out]

    def thinned(self, reader: Reader, easy_share: float, rng: np.random.Generator) -> "Shots":
        """Keep the shots that the priors find hard, and `easy_share` of the easiest.

        Each is weighted by the inverse of its chance, so that sums over shots stay unbiased.
        """
        if easy_share >= 1 or isinstance(reader, SyndromeReader):  # That has no priors to ask.
            return self
        error = np.abs(expit(reader.prior_logits(self.events)) - self.targets).max(axis=1)
        chance = np.clip(2 * error**0.8, easy_share, 1).astype(np.float32)
        return replace(self, weights=self.weights / chance)[rng.random(len(self)) < chance]

    def batch(self, reader: Reader) -> FlipBatch:
        defects = reader.read(self.events).map(torch.from_numpy)
        targets, weights = torch.from_numpy(self.targets), torch.from_numpy(self.weights)
        return FlipBatch(defects, targets, weights, reader.num_detectors)


def held_out_rows(count: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    """The shots to train on, and those that pick the best weights. The same in every run."""
    order = np.random.default_rng([1]).permutation(count)
    cut = max(1, int(count * share))
    return order[cut:], order[:cut]


def few_enough_to_search(parts: list[tuple[_Model, Shots]]) -> list[tuple[_Model, Shots]]:
    """The same share of each part, since a search is slow on noisy or unmatchable shots."""
    defects = sum(shots.mean_defects() * len(shots) for _, shots in parts)
    share = min(1.0, _MOST_SEARCHED_DEFECTS / max(1.0, defects))
    return [(model, shots[: max(1, round(share * len(shots)))]) for model, shots in parts]


def reader_for(model: ModelViews, network: Checkpoint) -> Reader:
    try:
        return reader_of(model, network)
    except LayoutMismatch as error:
        raise ValueError(
            f"A lattice network serves one layout, but this run's error models differ: {error}. "
            "Train on them in separate runs, or set model.tables=general."
        ) from error
