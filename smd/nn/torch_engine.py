"""Runs any checkpoint with torch, on any device."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.model.checkpoint import Checkpoint
from smd.nn.custom import ModelChoice, network_of
from smd.nn.rows import Reader

_DEFECTS_IN_A_BATCH = {"cpu": 4096, "cuda": 65536}
# A user's model may read every detector, so these count too, each as this share of a defect.
_QUIET_DETECTOR = 1 / 32


def batch_cuts(shots: Bits, most_defects: int, *, padded: bool) -> NDArray[np.intp]:
    """Where to split bit-packed shots into batches of about `most_defects`."""
    costs = np.bitwise_count(shots).sum(axis=1, dtype=np.int64)
    if padded:
        costs = np.maximum(costs, 1 + int(8 * shots.shape[1] * _QUIET_DETECTOR))
    return np.flatnonzero(np.diff(costs.cumsum() // most_defects)) + 1


class TorchEngine:
    """Networks that share their tables, and so one pass of feature extraction."""

    def __init__(
        self,
        reader: Reader,
        members: Sequence[Checkpoint],
        *,
        threads: int,
        device: str,
        backend: str,
        batch_size: int | None = None,
        precision: str = "float32",
        model: ModelChoice = None,
    ) -> None:
        self._reader, self._threads, self._device = reader, threads, usable_device(device)
        self._batch_size, self._bf16 = batch_size, precision == "bf16"
        self._padded = any(member.custom for member in members)
        self._networks = [network_of(one, backend, model).to(self._device) for one in members]
        for network in self._networks:
            network.kernels(self._device)

    @torch.no_grad()
    def add_logits(self, shots: Bits, total: NDArray[np.float64]) -> None:
        """Add every member's logits for checked, bit-packed shots to `total`."""
        if self._batch_size is None:
            cuts = batch_cuts(shots, _DEFECTS_IN_A_BATCH[self._device.type], padded=self._padded)
        else:
            cuts = np.arange(self._batch_size, len(shots), self._batch_size)
        threads_before = torch.get_num_threads()
        torch.set_num_threads(self._threads)
        try:
            for batch, out in zip(np.split(shots, cuts), np.split(total, cuts), strict=True):
                defects = self._reader.read(batch).map(
                    lambda array: torch.from_numpy(array).to(self._device)
                )
                with torch.autocast(self._device.type, torch.bfloat16, enabled=self._bf16):
                    logits = torch.stack([network(defects) for network in self._networks])
                out += logits.sum(dim=0, dtype=torch.double).cpu().numpy()
        finally:
            torch.set_num_threads(threads_before)
        if self._padded and np.isnan(total).any():
            raise ValueError("The model gave NaN for a logit. Check its forward on these shots.")


def usable_device(name: str) -> torch.device:
    kind, _, number = name.partition(":")
    if kind not in _DEFECTS_IN_A_BATCH or not (number or "0").isdigit():
        raise ValueError(f"device must be 'cpu', 'cuda' or 'cuda:N', not {name!r}.")
    if kind == "cuda" and int(number or 0) >= torch.cuda.device_count():
        raise ValueError(f"torch finds no device {name!r}. Use device='cpu'.")
    return torch.empty(0, device=name).device
