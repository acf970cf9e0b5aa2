"""Endless streams of batches. A batch depends only on the seed, the rank and its step."""

import abc
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig
from torch.utils.data import IterableDataset, get_worker_info

from smd.data.bits import unpack
from smd.model.checkpoint import Checkpoint
from smd.networks.kinds import Reader
from smd.networks.mamba.batch import LeanReader
from smd.training.data.batches import FlipBatch, Shots, reader_for
from smd.training.data.distillation import check_reads_prefixes, tempered, with_prefixes
from smd.training.data.sources import Source
from smd.training.data.teacher import Teacher
from smd.training.partners import PartnerLabels

# The first number of each seed, so that no two uses share shots.
TRAINING, VALIDATION, FINE_TUNING, SIZING = range(4)
_SOURCES_IN_A_BLOCK = 8
BATCHES_FROM_A_SOURCE = 8
PILOT_SHOTS = 64  # that tell how many fit in a batch
_MAX_DRAW_BYTES = 1 << 26


def draw(source: Source, shots: int, rng: np.random.Generator) -> Shots:
    if source.planted:
        return source.hard_shots.draw(shots, rng)
    events, flips = source.sample(shots, int(rng.integers(2**63)))
    return Shots.unweighted(events, unpack(flips, source.dem.num_observables))


def shared_rng(use: int, key: tuple[int, ...]) -> np.random.Generator:
    """The same on every rank."""
    seed, _rank, *place = key
    return np.random.default_rng([use, seed, 0, *place])


class Stream(IterableDataset[Any], abc.ABC):
    """Batches come in blocks. A resumed run makes its block again and skips what it has had.

    At each step all ranks take their own shots of the same source, so none waits for another.
    """

    sources: list[Source]
    block_size: int
    repeats = 1  # of each batch in its block
    temperature = 1.0  # that divides the log odds of its targets
    unit = "defects"  # of a batch's size. Only a batch of defects can go in parts.

    def __init__(self, network: Checkpoint, data: DictConfig, seed: int) -> None:
        self.network, self.data, self.seed = network, data, seed
        self.rank, self.ranks, self.first_step = 0, 1, 0
        self._readers: dict[Source, Reader] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_readers": {}}

    @abc.abstractmethod
    def block(self, key: tuple[int, ...], step: int) -> list[tuple[Source, Shots]]:
        """`block_size` batches, the first of them for `step`, seeded by `key`."""

    @abc.abstractmethod
    def largest_batch(self) -> tuple[Source, Shots]:
        """A batch with about as many defects as any that the run will meet."""

    def reader(self, source: Source) -> Reader:
        if source not in self._readers:
            self._readers[source] = reader_for(source, self.network)
        return self._readers[source]

    def size(self, shots: Shots) -> float:
        return shots.mean_defects() * len(shots)

    def shots_in_a_batch(self, sample: Shots) -> int:
        if self.data.batch_defects is None:
            return self.data.batch_size
        fitting = round(self.data.batch_defects / max(sample.mean_defects(), 1e-9))
        return max(1, min(self.data.batch_size, fitting))

    def batch(self, source: Source, shots: Shots) -> Any:
        """A `Part`."""
        return shots.batch(self.reader(source))

    def __iter__(self) -> Iterator[Any]:
        return itertools.starmap(self.batch, self.steps())

    def steps(self) -> Iterator[tuple[Source, Shots]]:
        info = get_worker_info()
        worker, workers = (info.id, info.num_workers) if info else (0, 1)
        # The loader asks its workers in turn, so lane k serves the steps that are k mod workers.
        index, lane = divmod(self.first_step + worker, workers)
        first_block, skipped = divmod(index, self.block_size)
        # Other workers number their blocks anew, and must not meet the earlier ones' shots again.
        changed = max(1, self.data.get("first_workers", workers)) != workers
        for number in itertools.count(first_block):
            step = number * self.block_size * workers + lane
            key = (self.seed, self.rank, lane, number, *[workers] * changed)
            yield from self.block(key, step)[skipped:]
            skipped = 0


class FreshShots(Stream):
    """Shots that stim samples anew, mixed over rounds and error rates."""

    tempers = True

    def __init__(
        self,
        network: Checkpoint,
        data: DictConfig,
        seed: int,
        sources: list[Source],
        teacher: Teacher | None = None,
        partners: bool = False,
    ) -> None:
        super().__init__(network, data, seed)
        self.sources, self.teacher, self.partners = sources, teacher, partners
        self.repeats = data.repeats
        self.block_size = _SOURCES_IN_A_BLOCK * BATCHES_FROM_A_SOURCE * self.repeats
        if teacher and teacher.soft and self.tempers:
            self.temperature = data.temperature
        self._prefixes = data.prefixes if teacher else 0
        self._partner_labels: dict[Source, PartnerLabels] = {}
        if self._prefixes and network.custom:  # A recipe may have set them, and not the user.
            warnings.warn(f"{network.custom.name} trains without data.prefixes.", stacklevel=1)
            self._prefixes = 0
        if self._prefixes:
            check_reads_prefixes(network.architecture)
        if teacher and not teacher.stores:
            teacher.build(sources[0])  # So that it refuses before the run starts.
        if partners:
            if network.custom or not network.architecture.reads_rows_alone:
                raise ValueError("loss.partners needs the paper's model. Set loss.partners=0.")
            self._partners(sources[0])  # Refuses a code that cannot be matched.

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_partner_labels": {}}

    def batch(self, source: Source, shots: Shots) -> FlipBatch:
        # FlipBatch by batch, since a device would wait while a worker labelled a whole block.
        if (teacher := self.teacher) and not teacher.stores:
            shots = teacher.labelled(source, shots)
        batch = super().batch(source, shots)
        if teacher and (most := self._prefixes):
            label = partial(teacher.labels, source)
            batch = with_prefixes(batch, shots.events, self.reader(source), most, label)
        if self.temperature > 1:
            batch = tempered(batch, self.temperature)
        if self.partners:
            partners = torch.from_numpy(self._partners(source)(shots.events))
            batch = replace(batch, labels={"partners": partners})
        return batch

    def _partners(self, source: Source) -> PartnerLabels:
        if source not in self._partner_labels:
            assert self.network.lattice is not None
            sites = len(self.network.lattice.layout.sites)
            reader = self.reader(source)
            assert isinstance(reader, LeanReader)
            self._partner_labels[source] = PartnerLabels(source.dem, reader.position_of, sites)
        return self._partner_labels[source]

    def allowed(self, step: int) -> list[Source]:
        """The sources that the round curriculum has reached."""
        stages = sorted((start, rounds) for start, rounds in self.data.curriculum)
        limits = [rounds for start, rounds in stages if start <= step]
        if not limits:
            return self.sources
        lengths = [source.num_rounds for source in self.sources]
        limit = max(limits[-1], min(lengths))
        if "root" in self.data:  # A device has few lengths, so a stage takes the next one up.
            limit = min((length for length in lengths if length >= limit), default=limit)
        return [source for source in self.sources if source.num_rounds <= limit]

    def block(self, key: tuple[int, ...], step: int) -> list[tuple[Source, Shots]]:
        rng, allowed = shared_rng(TRAINING, key), self.allowed(step)
        own_rngs = np.random.default_rng([TRAINING, *key]).spawn(_SOURCES_IN_A_BLOCK)
        shares = np.array([source.share for source in allowed])
        chosen = rng.choice(len(allowed), _SOURCES_IN_A_BLOCK, p=shares / shares.sum())
        batches = []
        for slot, (index, own) in enumerate(zip(chosen, own_rngs, strict=True)):
            source = allowed[index]
            make = partial(self._shots, source, own)
            if self.teacher and self.teacher.stores:
                shots = self.teacher.stored(source, (*key, slot), make)
            else:
                shots = make()
            size = len(shots) // BATCHES_FROM_A_SOURCE
            batches += [(source, shots[at : at + size]) for at in range(0, len(shots), size)]
        batches *= self.repeats
        return [batches[index] for index in rng.permutation(len(batches))]

    def largest_batch(self) -> tuple[Source, Shots]:
        rng = np.random.default_rng([SIZING])
        samples = {source: draw(source, 16, rng) for source in dict.fromkeys(self.sources)}
        source = max(samples, key=lambda one: samples[one].mean_defects())
        return source, draw(source, self.shots_in_a_batch(samples[source]), rng)

    def _shots(self, source: Source, rng: np.random.Generator) -> Shots:
        parts: list[Shots] = []
        most = max(1, _MAX_DRAW_BYTES * 8 // source.dem.num_detectors)
        count, drawn, kept, wanted = min(1024, most), 0, 0, 1
        while kept < wanted:
            parts.append(
                draw(source, count, rng).thinned(self.reader(source), self.data.easy_share, rng)
            )
            if not kept and len(parts[-1]):
                wanted = BATCHES_FROM_A_SOURCE * self.shots_in_a_batch(parts[-1])
            drawn, kept = drawn + count, kept + len(parts[-1])
            count = min(most, 256 + (wanted - kept) * drawn // max(kept, 1))
        shots = Shots.joined(parts)[:wanted]
        # Counting draws, a batch that stands for more shots weighs more, as at low noise.
        usual = self.data.easy_share**-0.5 if self.data.count_draws else shots.weights.mean()
        return replace(shots, weights=shots.weights / np.float32(usual))


class RealShots(Stream):
    """A device's shots, shuffled anew in each epoch. A block is an epoch; ranks split a batch."""

    def __init__(
        self, network: Checkpoint, data: DictConfig, seed: int, shots: list[tuple[Source, Shots]]
    ) -> None:
        super().__init__(network, data, seed)
        self.shots, self.sources = shots, [source for source, _ in shots]
        self._counts = [-(-len(part) // self.shots_in_a_batch(part)) for _, part in shots]
        self.block_size = sum(self._counts)

    def largest_batch(self) -> tuple[Source, Shots]:
        source, shots = max(self.shots, key=lambda part: part[1].mean_defects())
        return source, shots[: -(-self.shots_in_a_batch(shots) // self.ranks)]

    def block(self, key: tuple[int, ...], step: int) -> list[tuple[Source, Shots]]:
        rng = shared_rng(FINE_TUNING, key)
        batches = [
            (source, shots[rows[self.rank % len(rows) :: self.ranks]])
            for (source, shots), count in zip(self.shots, self._counts, strict=True)
            for rows in np.array_split(rng.permutation(len(shots)), count)
        ]
        return [batches[index] for index in rng.permutation(len(batches))]
