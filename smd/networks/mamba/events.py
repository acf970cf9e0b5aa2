"""A circuit's detection events as the fields of a batch, in operations that export."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.model.checkpoint import Lattice
from smd.networks.mamba.batch import RowReader


class EventFields(nn.Module):
    """Gives what `reader` and a `Batch` do, from bool (shots, detectors) events."""

    detector_at: Tensor
    site_features: Tensor
    neighbours: Tensor
    gauge: Tensor

    def __init__(self, reader: RowReader, lattice: Lattice, slices: int) -> None:
        super().__init__()
        self.slices, self.sites = slices, len(lattice.layout.sites)
        # A cell with no detector, and a missing neighbour, read a blank that follows the last.
        detector_at = np.full(slices * self.sites, reader.num_detectors)
        detector_at[reader.position_of] = np.arange(reader.num_detectors)
        for name, array in {
            "detector_at": detector_at,
            "site_features": lattice.tables.site_features,
            "neighbours": lattice.tables.site_neighbours.astype(np.int64) % (self.sites + 1),
            "gauge": reader.gauge.astype(np.float32),
        }.items():
            self.register_buffer(name, torch.tensor(array))

    def dense(self, events: Tensor) -> Tensor:
        cells = functional.pad(events.float(), (0, 1)).index_select(1, self.detector_at)
        return cells.unflatten(1, (self.slices, self.sites))

    def signs(self, dense: Tensor) -> Tensor:
        """-1 for each observable that differs from the trained one in that shot, and else 1."""
        return 1 - 2 * (dense.sum(dim=1) @ self.gauge % 2)

    def features_and_mask(self, dense: Tensor) -> tuple[Tensor, Tensor]:
        fired = dense.flatten(1)
        counts, count = fired.sum(dim=1, keepdim=True), fired.shape[1]
        places = torch.arange(count)
        # As many rows as the fullest shot has events, so that a quiet batch stays quick.
        rows = (places < counts.max().clamp(min=1)).nonzero()[:, 0]
        torch._check(rows.shape[0] >= 1)
        cells = (places - count * fired.long()).argsort(dim=1).index_select(1, rows)
        times, sites = cells // self.sites, cells % self.sites

        def at(grid: Tensor, time: Tensor, site: Tensor) -> Tensor:
            return grid.flatten(1).gather(1, time * grid.shape[2] + site)

        framed = functional.pad(dense, (0, 1, 1, 1))
        x, y, kind, *boundaries = self.site_features[sites].unbind(2)
        columns = [x, y, times / max(1, self.slices - 1), kind]
        columns += [at(framed, times + 1, one) for one in self.neighbours[sites].unbind(2)]
        columns += [at(framed, times, sites), at(framed, times + 2, sites), *boundaries]
        columns.append(at(dense.cumsum(dim=1) % 2, times, sites))
        mask = rows < counts
        return torch.stack(columns, dim=2) * mask[..., None], mask
