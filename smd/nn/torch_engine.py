"""Runs any checkpoint with torch, on any device."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.engine.defects import DefectReader
from smd.model.checkpoint import Checkpoint
from smd.nn.network import Network

_DEFECTS_IN_A_BATCH = {"cpu": 4096, "cuda": 65536}


class TorchEngine:
    """Networks that share their tables, and so one pass of feature extraction."""

    def __init__(
        self,
        reader: DefectReader,
        members: Sequence[Checkpoint],
        threads: int,
        device: str,
        backend: str,
    ) -> None:
        self._reader, self._threads, self._device = reader, threads, usable_device(device)
        # The twin of the pruned sum holds many states for each shot.
        is_general = members[0].architecture.is_general
        self._batch_defects = _DEFECTS_IN_A_BATCH["cpu" if is_general else self._device.type]
        self._networks = [
            Network.from_checkpoint(member, backend).to(self._device) for member in members
        ]
        for network in self._networks:
            network.kernels(self._device)

    @torch.no_grad()
    def add_logits(self, shots: Bits, total: NDArray[np.float64]) -> None:
        """Add every member's logits for checked, bit-packed shots to `total`."""
        so_far = np.bitwise_count(shots).sum(axis=1, dtype=np.int64).cumsum()
        cuts = np.flatnonzero(np.diff(so_far // self._batch_defects)) + 1
        threads_before = torch.get_num_threads()
        torch.set_num_threads(self._threads)
        try:
            for batch, out in zip(np.split(shots, cuts), np.split(total, cuts), strict=True):
                defects = self._reader.read(batch).map(
                    lambda array: torch.from_numpy(array).to(self._device)
                )
                for network in self._networks:
                    out += network(defects).cpu().numpy()
        finally:
            torch.set_num_threads(threads_before)


def usable_device(name: str) -> torch.device:
    kind, _, number = name.partition(":")
    if kind not in _DEFECTS_IN_A_BATCH or not (number or "0").isdigit():
        raise ValueError(f"device must be 'cpu', 'cuda' or 'cuda:N', not {name!r}.")
    if kind == "cuda" and int(number or 0) >= torch.cuda.device_count():
        raise ValueError(f"torch finds no device {name!r}. Use device='cpu'.")
    return torch.empty(0, device=name).device
