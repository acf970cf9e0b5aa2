"""The dense recurrent Mamba decoder that the paper compares itself with.

It is written as a user's own model would be, on the public names of `smd.nn` alone.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.nn import Batch, GatedDense, MambaLayer, Readout, recur


class DenseMamba(nn.Module):
    """Keeps a state for each stabilizer, and mixes the states once in every time slice.

    It follows the paper's account of the decoder of Lee, Hur and Park. Each mixer layer is Mamba
    along the stabilizers, a gated dense block, and dilated convolutions on their grid. It reads
    every detector, fired or not, so its time does not fall with the noise. Call it on a `Batch`
    for (shots, observables) logits.

    Args:
        num_sites: The stabilizers of the lattice.
        num_observables: The logits for each shot.
        site_positions: (sites, 2), their x and y, scaled to lie from 0 to 1.
        width: Of each state.
        layers: The mixer layers that each time slice passes.
        gate_width: As in `GatedDense`.
        expand: As in `MambaLayer`.
        state: As in `MambaLayer`.
        conv: As in `MambaLayer`.
        dilations: Of each layer's convolutions.
        dropout: On each branch.

    Examples:
        >>> import smd, smd.nn
        >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
        >>> data = smd.nn.ShotDataset(circuit, batch_size=8)
        >>> model = smd.nn.DenseMamba(
        ...     num_sites=data.num_sites, num_observables=1, site_positions=data.site_positions
        ... )
        >>> model(next(iter(data))).shape
        torch.Size([8, 1])
    """

    def __init__(
        self,
        *,
        num_sites: int,
        num_observables: int,
        site_positions: Tensor,
        width: int = 32,
        layers: int = 2,
        gate_width: int = 64,
        expand: int = 1,
        state: int = 8,
        conv: int = 4,
        dilations: tuple[int, ...] = (1,),
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        self.embedder = nn.Linear(4, width)
        self.site_embedding = nn.Parameter(0.1 * torch.randn(num_sites, width))
        self.mixer = nn.Sequential()
        for _ in range(layers):
            self.mixer.append(
                MambaLayer(width, expand=expand, state=state, conv=conv, dropout=dropout)
            )
            self.mixer.append(GatedDense(width, gate_width, dropout=dropout))
            self.mixer.extend(_GridConvolution(width, site_positions, one) for one in dilations)
        self.readout = Readout(width, num_observables, dropout=dropout)

    def forward(self, batch: Batch) -> Tensor:
        events = batch.dense
        time = torch.ones_like(events).cumsum(dim=1)
        is_first, is_last = (time == 1).float(), (time == time[:, -1:]).float()
        inputs = torch.stack([events, events.cumsum(dim=1) % 2, is_first, is_last], dim=3)
        blank = events.new_zeros(events.shape[0], *self.site_embedding.shape)
        return self.readout(recur(self._advance, blank, inputs))

    def _advance(self, state: Tensor, inputs: Tensor) -> Tensor:
        return self.mixer((state + self.embedder(inputs) + self.site_embedding) * math.sqrt(0.5))


class _GridConvolution(nn.Module):
    """A residual 3 × 3 convolution, computed only at the grid's cells that hold a stabilizer."""

    around: Tensor

    def __init__(self, width: int, positions: Tensor, dilation: int) -> None:
        super().__init__()
        cells = torch.stack([axis.unique(return_inverse=True)[1] for axis in positions.T], dim=1)
        steps = dilation * torch.cartesian_prod(*[torch.arange(-1, 2)] * 2)
        is_there = ((cells[:, None] + steps)[:, :, None] == cells).all(dim=3)
        # An empty cell reads the row of zeros that follows the last site.
        around = torch.where(is_there.any(dim=2), is_there.int().argmax(dim=2), len(cells))
        self.register_buffer("around", around.flatten(), persistent=False)
        self.norm = nn.LayerNorm(width)
        self.taps = nn.Linear(len(steps) * width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        rows = functional.pad(functional.gelu(self.norm(hidden)), (0, 0, 0, 1))
        patches = rows.index_select(1, self.around).unflatten(1, (hidden.shape[1], -1))
        return hidden + self.taps(patches.flatten(2))
