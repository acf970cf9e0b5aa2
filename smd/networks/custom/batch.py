"""The batch that a user's model reads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from smd.kernels.batch import Defects
from smd.networks.kernels.packing import owners, padded
from smd.networks.mamba.batch import Rows
from smd.networks.mamba.config import FEATURE_COUNTS


class UnknownErrors(ValueError):
    """The shots were not sampled from an error model."""


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """Some shots of one circuit. `ShotDataset` and `smd train` make them.

    The defects (the detection events) travel packed end to end. Each field is built when first
    read, on the batch's device. `features`, `mask` and `dense` need coordinates.

    Examples:
        >>> import smd, smd.nn
        >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
        >>> batch = next(iter(smd.nn.ShotDataset(circuit, batch_size=8)))
        >>> len(batch), batch.features.shape[2], batch.flips.shape
        (8, 13, torch.Size([8, 1]))
    """

    _rows: Rows
    _flips: Tensor | None = None
    _defects: Defects | None = None  # with pairs and links, for a model that reads them
    _made_for: str = ""  # see `inputs_key`
    _own_layout: str = ""  # as JSON, where it was made for no model
    _errors: Tensor | None = None  # uint8

    @cached_property
    def syndrome(self) -> Tensor:
        """float32 (shots, detectors): 1 where a detector fired, in the error model's order."""
        return self._grid().index_select(1, self._rows.cells)

    @cached_property
    def errors(self) -> Tensor:
        """float32 (shots, errors): 1 for each error of `TannerGraph` that happened."""
        if self._errors is None:
            raise UnknownErrors(
                "This batch has no errors. A model's loss has them, and so has a ShotDataset of a "
                "detector error model, but not forward, nor the shots of a circuit or a device."
            )
        return self._errors.float()

    @cached_property
    def features(self) -> Tensor:
        """float32 (shots, defects, 13), by time slice and site, and padded with zeros at the end.

        The columns are x, y, time, the stabilizer's type, four neighbours in space, two in time,
        two distances to boundaries, and the stabilizer's reconstructed measurement.
        """
        rows = self._lattice_rows
        return padded(rows.features, rows.offsets, max(1, rows.longest_shot))

    @cached_property
    def mask(self) -> Tensor:
        """bool (shots, defects): True for a defect, and False for padding."""
        rows = self._lattice_rows
        places = torch.arange(max(1, rows.longest_shot), device=rows.offsets.device)
        return places < rows.offsets.diff()[:, None]

    @cached_property
    def dense(self) -> Tensor:
        """float32 (shots, time slices, sites): 1 where a detector fired, and 0 elsewhere."""
        rows = self._lattice_rows
        return self._grid()[:, :-1].reshape(len(self), rows.slices, rows.sites).contiguous()

    def _grid(self) -> Tensor:
        """(shots, positions + 1). Input masking moves a defect to the one cell more."""
        rows = self._rows
        grid = rows.features.new_zeros(len(self), rows.slices * rows.sites + 1)
        place = owners(rows.offsets, rows.num_defects), rows.positions.long()
        return grid.index_put_(place, grid.new_ones(()))

    @property
    def flips(self) -> Tensor:
        """float32 (shots, observables): 1 where the observable flipped."""
        if self._flips is None:
            raise ValueError(
                "This batch has no flips. A model that smd trains or decodes with never sees them, "
                "and a ShotDataset of recorded shots needs flips=."
            )
        return self._flips

    def __len__(self) -> int:
        return self._rows.num_shots

    def __repr__(self) -> str:
        packed = self._defects or self._rows
        return f"<Batch of {len(self):,} shots, {packed.num_defects:,} defects>"

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "Batch":
        """Move the batch to a device.

        Args:
            device: As in `torch.Tensor.to`.
            non_blocking: As in `torch.Tensor.to`.

        Returns:
            A copy on `device`.

        Examples:
            >>> import smd, smd.nn
            >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
            >>> batch = next(iter(smd.nn.ShotDataset(circuit, batch_size=8)))
            >>> batch.to("cpu").features.device
            device(type='cpu')
        """
        return self._map(lambda tensor: tensor.to(device, non_blocking=non_blocking))

    def pin_memory(self) -> "Batch":
        """Pin the batch, for quick copies to a GPU. `DataLoader(pin_memory=True)` calls this.

        Returns:
            A copy in pinned memory.

        Examples:
            >>> import smd, smd.nn
            >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
            >>> batch = next(iter(smd.nn.ShotDataset(circuit, batch_size=8)))
            >>> import torch
            >>> len(batch.pin_memory() if torch.cuda.is_available() else batch)
            8
        """
        return self._map(Tensor.pin_memory)

    def _map(self, convert: Callable[[Tensor], Any]) -> "Batch":
        return replace(
            self,
            _rows=self._rows.map(convert),
            _errors=None if self._errors is None else convert(self._errors),
            _flips=None if self._flips is None else convert(self._flips),
            _defects=self._defects and self._defects.map(convert),
        )

    @property
    def _lattice_rows(self) -> Rows:
        if self._rows.features.shape[1] != FEATURE_COUNTS["paper"]:
            raise ValueError(
                "features, mask and dense need a lattice: (x, y, t) on every detector. Without "
                "coordinates, read batch.syndrome."
            )
        return self._rows
