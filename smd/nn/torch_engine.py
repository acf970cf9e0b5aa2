"""Runs lattice networks and users' models with torch, on any device."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.kernels.batch import Defects
from smd.model.checkpoint import Checkpoint
from smd.networks.custom.module import CustomNetwork, ModelChoice
from smd.networks.custom.reader import SyndromeReader, warn_of_another_graph
from smd.networks.kinds import Reader, network_of

_DEFECTS_IN_A_BATCH = {"cpu": 4096, "cuda": 65536}
# A user's model may read every detector, so these count too, each as this share of a defect.
_QUIET_DETECTOR = 1 / 32


def batch_cuts(shots: Bits, most_defects: int, *, padded: bool) -> NDArray[np.intp]:
    """Where to split bit-packed shots into batches of about `most_defects`."""
    costs = np.bitwise_count(shots).sum(axis=1, dtype=np.int64)
    if padded:
        costs = np.maximum(costs, 1 + int(8 * shots.shape[1] * _QUIET_DETECTOR))
    return np.flatnonzero(np.diff(costs.cumsum() // most_defects)) + 1


@dataclass(frozen=True, kw_only=True)
class TorchOptions:
    """The options of the neural decoder that say how torch runs."""

    device: str
    backend: str
    threads: int
    batch_size: int | None
    precision: str

    @cached_property
    def place(self) -> torch.device:
        return usable_device(self.device)

    def cuts(self, shots: Bits, *, padded: bool = False, factor: int = 1) -> NDArray[np.intp]:
        if self.batch_size is not None:
            return np.arange(self.batch_size, len(shots), self.batch_size)
        return batch_cuts(shots, factor * _DEFECTS_IN_A_BATCH[self.place.type], padded=padded)

    def placed(self, defects: Defects) -> Defects:
        return defects.map(lambda array: torch.from_numpy(array).to(self.place))

    @contextmanager
    def running(self) -> Iterator[None]:
        threads_before, bf16 = torch.get_num_threads(), self.precision == "bf16"
        torch.set_num_threads(self.threads)
        try:
            with torch.no_grad(), torch.autocast(self.place.type, torch.bfloat16, enabled=bf16):
                yield
        finally:
            torch.set_num_threads(threads_before)


class TorchEngine:
    """Networks that share their tables, and so one pass of feature extraction."""

    def __init__(
        self,
        reader: Reader,
        members: Sequence[Checkpoint],
        options: TorchOptions,
        model: ModelChoice = None,
    ) -> None:
        self._reader, self._options = reader, options
        self._padded = any(member.custom for member in members)
        dems = []
        if isinstance(reader, SyndromeReader):
            dems = [reader.model.dem]
            for member in members:
                warn_of_another_graph(reader.model, member)
        self._networks = [network_of(one, options.backend, model, dems) for one in members]
        for network in self._networks:
            network.to(options.place).kernels(options.place)

    @property
    def have_guides(self) -> list[bool]:
        return [isinstance(one, CustomNetwork) and one.has_guide for one in self._networks]

    def guides(self, shots: Bits) -> Iterator[tuple[Bits, np.ndarray, np.ndarray | None]]:
        """Each batch, with the members' mean log odds, and the mean of any costs that they give."""
        networks: list[Any] = self._networks
        for batch in filter(len, np.split(shots, self._options.cuts(shots, padded=True))):
            rows = self._options.placed(self._reader.read(batch))
            with self._options.running():
                given = [network.guide(rows).cpu().numpy() for network in networks]
            order, costs = [one[0] for one in given], [one[1] for one in given if len(one) == 2]
            yield batch, np.mean(order, axis=0), np.mean(costs, axis=0) if costs else None

    def add_logits(self, shots: Bits, total: NDArray[np.float64]) -> None:
        """Add every member's logits for checked, bit-packed shots to `total`."""
        cuts = self._options.cuts(shots, padded=self._padded)
        for batch, out in zip(np.split(shots, cuts), np.split(total, cuts), strict=True):
            if len(batch):
                defects = self._options.placed(self._reader.read(batch))
                with self._options.running():
                    logits = torch.stack([network(defects) for network in self._networks])
                out += logits.sum(dim=0, dtype=torch.double).cpu().numpy()
        if self._padded and np.isnan(total).any():
            raise ValueError("The model gave NaN for a logit. Check its forward on these shots.")


def usable_device(name: str) -> torch.device:
    kind, _, number = name.partition(":")
    if kind not in _DEFECTS_IN_A_BATCH or not (number or "0").isdigit():
        raise ValueError(f"device must be 'cpu', 'cuda' or 'cuda:N', not {name!r}.")
    if kind == "cuda" and int(number or 0) >= torch.cuda.device_count():
        raise ValueError(f"torch finds no device {name!r}. Use device='cpu'.")
    return torch.empty(0, device=name).device
