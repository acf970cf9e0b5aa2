"""Shots as a torch data set."""

import contextlib
import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import stim
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn
from torch.utils.data import IterableDataset, get_worker_info

from smd.data.bits import Bits, as_packed_shots, unpack
from smd.data.limits import check_unrolled_size
from smd.data.model_files import dem_of
from smd.engine.defects import DefectReader
from smd.engine.views import ModelViews
from smd.model.lattice.alignment import LayoutMismatch
from smd.networks.custom.batch import Batch
from smd.networks.custom.module import site_positions
from smd.networks.custom.reader import SyndromeReader
from smd.networks.mamba.batch import RowReader
from smd.nn.loading import Inputs

_MOST_BATCH_BITS = 1 << 33


class ShotDataset(IterableDataset[Batch]):
    """Batches of a circuit's shots: sampled without end, or recorded ones in one pass.

    Each worker of a `DataLoader(dataset, batch_size=None)` and each rank of `torch.distributed`
    gets shots of its own. A new iterator repeats the same batches, until `set_epoch` is called.

    Args:
        source: A noisy circuit or a detector error model. The batches of a model hold their
            `errors`. The lattice's fields need (x, y, t) on every detector.
        batch_size: The shots in a batch.
        seed: Of the sampled shots, or of the order of shuffled ones.
        model: A result of `load_model`. The circuit is then turned or mirrored onto that
            checkpoint's lattice, and a batch also holds any syndrome graph that it reads.
        shots: Recorded (shots, detectors) detection events, in place of sampled ones.
        flips: Their (shots, observables) observable flips, if they are known.
        bit_packed_shots: Whether `shots` has little-endian rows of bytes, as in stim.
        shuffle: Whether recorded shots come in a random order.

    Examples:
        >>> import smd, smd.nn
        >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
        >>> dataset = smd.nn.ShotDataset(circuit, batch_size=64)
        >>> batch = next(iter(dataset))
        >>> dataset.num_sites, batch.dense.shape, batch.flips.shape
        (8, torch.Size([64, 4, 8]), torch.Size([64, 1]))
    """

    def __init__(
        self,
        source: stim.Circuit | stim.DetectorErrorModel,
        *,
        batch_size: int = 256,
        seed: int = 0,
        model: nn.Module | None = None,
        shots: ArrayLike | None = None,
        flips: ArrayLike | None = None,
        bit_packed_shots: bool = False,
        shuffle: bool = False,
    ) -> None:
        if not isinstance(source, stim.Circuit | stim.DetectorErrorModel):
            raise TypeError(
                f"Expected a stim.Circuit or stim.DetectorErrorModel, not {type(source).__name__}."
            )
        if model is not None and not isinstance(getattr(model, "smd_inputs", None), Inputs):
            raise TypeError("model= takes a result of smd.nn.load_model. Others need no model=.")
        dem = dem_of(source) if isinstance(source, stim.Circuit) else source
        check_unrolled_size(dem)
        if not dem.num_errors:
            raise ValueError(
                "The circuit has no noise, so its lattice is unknown. Add noise, or fit a detector "
                "error model to its shots with smd.fit_error_model."
            )
        _check_count("batch_size", batch_size, 1, _MOST_BATCH_BITS // max(1, dem.num_detectors))
        _check_count("seed", seed, 0, 2**64 - 1)
        self.batch_size, self.seed, self._epoch, self._shuffle = batch_size, seed, 0, shuffle
        self.num_observables: int = dem.num_observables
        self._source, self._views = source, ModelViews(dem)
        self._inputs: Inputs | None = getattr(model, "smd_inputs", None)
        self._shots, self._flips = _recorded(dem, shots, flips, bit_packed_shots)
        self._ranks = _rank_and_count()
        self._rows = self._row_reader()
        self._link_reader()  # Refuses a model that the network cannot take.

    @property
    def num_sites(self) -> int:
        """The stabilizers of the lattice: the last axis of `Batch.dense`."""
        return len(self.site_positions)

    @property
    def site_positions(self) -> Tensor:
        """float32 (sites, 2): their x and y, shifted and scaled alike to lie from 0 to 1."""
        is_aligned = isinstance(self._rows, RowReader)
        return site_positions((self._rows if is_aligned else self._views.survey).layout)  # type: ignore[union-attr]

    def set_epoch(self, epoch: int) -> None:
        """Give later iterators other sampled shots, or another order of shuffled ones.

        Args:
            epoch: Each number has shots of its own. A data set starts at 0.

        Examples:
            >>> import smd, smd.nn
            >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
            >>> dataset = smd.nn.ShotDataset(circuit)
            >>> first = next(iter(dataset))
            >>> dataset.set_epoch(1)
            >>> next(iter(dataset)).dense.equal(first.dense)
            False
        """
        _check_count("epoch", epoch, 0, 2**64 - 1)
        self._epoch = epoch

    def __getstate__(self) -> dict[str, Any]:
        # A spawned worker is in no process group, so it must be told its rank.
        return vars(self) | {"_ranks": _rank_and_count() or self._ranks}

    def __iter__(self) -> Iterator[Batch]:
        info = get_worker_info()
        worker = (info.id, info.num_workers) if info else (0, 1)
        rank = _rank_and_count() or self._ranks or _launchers_rank()
        links, made_for, own_layout = self._link_reader(), "", ""
        if self._inputs is None:
            with contextlib.suppress(ValueError):  # It has no lattice.
                own_layout = json.dumps(self._views.survey.layout.to_json())
        else:
            made_for = self._inputs.key
        parts = self._sampled(rank, worker) if self._shots is None else self._stored(rank, worker)
        num_errors = self._views.dem.num_errors
        for events, packed_flips, *errors in parts:
            flips = None
            if packed_flips is not None:
                flips = torch.from_numpy(unpack(packed_flips, self.num_observables)).float()
            rows = self._rows.read(events).map(torch.from_numpy)
            defects = links.read(events).map(torch.from_numpy) if links else None
            happened = torch.from_numpy(unpack(errors[0], num_errors)) if errors else None
            yield Batch(rows, flips, defects, made_for, own_layout, happened)

    def _sampled(self, rank: tuple[int, int], worker: tuple[int, int]) -> Iterator[Any]:
        key = np.random.SeedSequence(self.seed, spawn_key=(self._epoch, rank[0], worker[0]))
        seed = int(key.generate_state(1, np.uint64)[0])
        if isinstance(self._source, stim.Circuit):
            sampler = self._source.compile_detector_sampler(seed=seed)
            while True:
                yield sampler.sample(self.batch_size, separate_observables=True, bit_packed=True)
        errors = self._source.compile_sampler(seed=seed)
        while True:
            yield errors.sample(self.batch_size, bit_packed=True, return_errors=True)

    def _stored(self, rank: tuple[int, int], worker: tuple[int, int]) -> Iterator[Any]:
        assert self._shots is not None
        order = np.arange(len(self._shots))
        if self._shuffle:
            np.random.default_rng([self.seed, self._epoch]).shuffle(order)
        stride = self.batch_size * rank[1]
        for start in range(worker[0] * stride, len(order), worker[1] * stride):
            # Every rank needs as many steps, so a last batch of too few shots repeats some.
            rows = order[start : start + stride]
            rows = rows[rank[0] % len(rows) :: rank[1]]
            yield self._shots[rows], None if self._flips is None else self._flips[rows]

    def _row_reader(self) -> RowReader | SyndromeReader:
        lattice = self._inputs.checkpoint.lattice if self._inputs else None
        if lattice is None:
            return SyndromeReader(self._views)
        try:
            return RowReader(self._views.survey, lattice)
        except LayoutMismatch as error:
            raise ValueError(f"The checkpoint is for another layout: {error}.") from error

    def _link_reader(self) -> DefectReader | None:
        if self._inputs is None or self._inputs.checkpoint.architecture.reads_rows_alone:
            return None
        return self._views.reader_for(self._inputs.checkpoint)


def _recorded(
    dem: stim.DetectorErrorModel, shots: ArrayLike | None, flips: ArrayLike | None, packed: bool
) -> tuple[Bits | None, Bits | None]:
    if shots is None:
        if flips is not None:
            raise ValueError("flips= needs the shots= that they belong to.")
        return None, None
    events = as_packed_shots(shots, dem.num_detectors, bit_packed=packed)
    if flips is None:
        return events, None
    if np.shape(flips) != (wanted := (len(events), dem.num_observables)):
        raise ValueError(
            f"flips must have the shape (shots, observables), here {wanted}, not {np.shape(flips)}."
        )
    return events, as_packed_shots(flips, dem.num_observables, bit_packed=False)


def _check_count(name: str, value: Any, low: int, high: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not low <= value <= high
    ):
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")


def _rank_and_count() -> tuple[int, int] | None:
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        return torch.distributed.get_rank(), torch.distributed.get_world_size()
    return None


def _launchers_rank() -> tuple[int, int]:
    """Under torchrun, before the process group exists."""
    if {"RANK", "WORLD_SIZE"} <= os.environ.keys():
        return int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
    return 0, 1
