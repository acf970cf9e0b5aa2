"""Streams of the Tanner network's batches. One holds shots in doubt from several circuits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from omegaconf import DictConfig

from smd.decoders.osd.examples import Examples, ExampleSource
from smd.model.checkpoint import Checkpoint
from smd.networks.tanner.batch import TannerBatch
from smd.training.data.batches import Shots
from smd.training.data.sources import DeviceSource, Source, Sources
from smd.training.data.streams import FINE_TUNING, SIZING, TRAINING, Stream, draw, shared_rng

_BATCHES_IN_A_BLOCK = 4
_LEAST_CIRCUITS, _NODES_FROM_A_CIRCUIT = 4, 10_000  # in one batch
# A circuit of an endless mix gives this many nodes, which take about six times its set-up.
_NODES_IN_A_LIFE = 600_000
_OPEN_CIRCUITS, _LEAST_OPEN = 48, 8  # in all workers together, and in each
_PILOT_NODES = 50_000
_MOST_SHOTS = 4096  # at once
_MOST_KEPT_NODES = 4_000_000  # of real shots, between epochs, in all workers together


class Found(NamedTuple):
    batches: list[TannerBatch]
    shots: int  # that were read for them
    failures: int  # of `osd`, in those of them that it was sure of


def first_examples(source: Source, shots: Shots, nodes: int, batch_nodes: int) -> Found:
    """Of the first of `shots`, until they have about that many nodes."""
    search, examples, batches = ExampleSource(source), Examples(), []
    read = failures = taken = 0
    while read < len(shots) and (seen := taken + examples.num_nodes) < nodes:
        count = min(1 + batch_nodes * read // (4 * seen + batch_nodes), _MOST_SHOTS)
        part = shots[read : read + count]
        failures += search.add(examples, part.events, part.targets.astype(np.uint8))
        read += len(part)
        if examples.num_nodes >= batch_nodes:
            taken += examples.num_nodes
            batches.append(examples.take())
            examples = Examples()
    return Found(batches + [examples.take()] * (examples.num_nodes > 0), read, failures)


@dataclass(frozen=True)
class ExamplePart:
    """A batch as a `Part`."""

    batch: TannerBatch
    detectors = 0

    @property
    def num_shots(self) -> int:
        return self.batch.num_shots

    @property
    def size(self) -> int:
        return len(self.batch.costs)

    def map(self, convert: Callable[[Any], Any]) -> "ExamplePart":
        return ExamplePart(self.batch.map(convert))


class ExampleStream(Stream):
    """Its blocks hold finished batches, which belong to no one source and have no parts."""

    unit = "nodes"

    def __init__(self, network: Checkpoint, data: DictConfig, seed: int) -> None:
        super().__init__(network, data, seed)
        self._searches: dict[Any, ExampleSource] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_searches": {}}

    def size(self, shots: Any) -> float:
        return len(shots.costs)

    def batch(self, source: Any, shots: Any) -> ExamplePart:
        return ExamplePart(shots.map(torch.from_numpy))

    def _search(self, source: Source) -> ExampleSource:
        if source not in self._searches:
            self._searches[source] = ExampleSource(source)
        return self._searches[source]


class FreshExamples(ExampleStream):
    """Of an endless mix, each worker keeps a few circuits of its own open, and moves on slowly."""

    def __init__(self, network: Checkpoint, data: DictConfig, seed: int, sources: Sources) -> None:
        super().__init__(network, data, seed)
        self.sources, self._endless, self.repeats = sources.training, sources.endless, data.repeats
        self.block_size = _BATCHES_IN_A_BLOCK * self.repeats
        self._circuits = max(_LEAST_CIRCUITS, data.batch_nodes // _NODES_FROM_A_CIRCUIT)
        self._open: dict[int, Source] = {}

    def block(self, key: tuple[int, ...], step: int) -> list[tuple[Any, Any]]:
        rng = np.random.default_rng([TRAINING, *key])
        batches = [self._filled(self._chosen(key, rng), rng) for _ in range(_BATCHES_IN_A_BLOCK)]
        return [(None, batch) for batch in batches * self.repeats]

    def largest_batch(self) -> tuple[Any, Any]:
        return None, self._filled(self.sources[-1:], np.random.default_rng([SIZING]))

    def _chosen(self, key: tuple[int, ...], rng: np.random.Generator) -> Iterator[Source]:
        if self._endless is None:
            shares = np.array([source.share for source in self.sources])
            for index in rng.choice(len(shares), self._circuits, p=shares / shares.sum()):
                yield self.sources[index]
            return
        _, rank, lane, number, *_ = key
        workers = max(1, self.data.workers)
        lanes, own = self.ranks * workers, rank * workers + lane
        first = number * _BATCHES_IN_A_BLOCK * self.data.batch_nodes // _NODES_IN_A_LIFE
        for turn in [turn for turn in self._open if turn < first]:
            self._searches.pop(self._open.pop(turn), None)
        count = max(_LEAST_OPEN, _OPEN_CIRCUITS // lanes)
        for turn in first + np.resize(rng.permutation(count), self._circuits):
            if turn not in self._open:
                self._open[turn] = self._endless(int(turn) * lanes + own)
            yield self._open[turn]

    def _filled(self, sources: Any, rng: np.random.Generator) -> TannerBatch:
        examples, sources = Examples(), list(sources)
        for index, source in enumerate(sources):
            # A shot may be larger than a share, so each source gets its part of what is left.
            nodes = max(1, (self.data.batch_nodes - examples.num_nodes) // (len(sources) - index))
            if isinstance(source, DeviceSource):  # Its noise is not made of its model's errors.
                self._add_drawn(examples, source, nodes, rng)
            else:
                self._search(source).sample(examples, rng, nodes)
            if examples.num_nodes >= self.data.batch_nodes:
                break
        return examples.take()

    def _add_drawn(
        self, examples: Examples, source: Source, nodes: int, rng: np.random.Generator
    ) -> None:
        goal, count = examples.num_nodes + nodes, 4
        while examples.num_nodes < goal and count <= _MOST_SHOTS:
            shots, count = draw(source, count, rng), count * 3 // 2
            self._search(source).add(examples, shots.events, shots.targets.astype(np.uint8))


class RealExamples(ExampleStream):
    """A device's shots. A batch has a share of each experiment's, and ranks split it."""

    def __init__(
        self, network: Checkpoint, data: DictConfig, seed: int, shots: list[tuple[Source, Shots]]
    ) -> None:
        super().__init__(network, data, seed)
        self.shots, self.sources, nodes = shots, [source for source, _ in shots], 0.0
        for source, part in shots:
            pilot = first_examples(source, part, _PILOT_NODES // len(shots), _PILOT_NODES)
            nodes += sum(map(self.size, pilot.batches)) * len(part) / pilot.shots
        self.block_size = max(1, round(nodes / data.batch_nodes))
        # The search does not depend on the weights, so a later epoch may take its results again.
        self._keeps, self._kept = nodes * max(1, data.workers) <= _MOST_KEPT_NODES, dict[int, Any]()

    def block(self, key: tuple[int, ...], step: int) -> list[tuple[Any, Any]]:
        order = shared_rng(FINE_TUNING, key).permutation(self.block_size)
        return [(None, int(index)) for index in order]

    def steps(self) -> Iterator[tuple[Any, Any]]:
        return ((None, self._numbered(index)) for _, index in super().steps())  # type: ignore[arg-type]

    def largest_batch(self) -> tuple[Any, Any]:
        return None, self._numbered(0)

    def _numbered(self, index: int) -> TannerBatch:
        if index in self._kept:
            return self._kept[index]
        examples, stride = Examples(), self.block_size * self.ranks
        for source, shots in self.shots:
            part = shots[np.arange(index + self.rank * self.block_size, len(shots), stride)]
            self._search(source).add(examples, part.events, part.targets.astype(np.uint8))
        batch = examples.take()
        if self._keeps:
            self._kept[index] = batch
        return batch
