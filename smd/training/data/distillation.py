"""Two ways to learn more from each shot of a teacher: tempered labels, and labelled prefixes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from scipy.special import expit, logit

from smd.data.bits import Bits, pack
from smd.networks.kinds import Reader
from smd.networks.mamba.batch import LeanReader
from smd.networks.mamba.config import POOLED_READOUTS, Architecture
from smd.training.data.batches import FlipBatch

_SUREST = 1e-7  # A float32 chance can come no nearer to 1.


def tempered(batch: FlipBatch, temperature: float) -> FlipBatch:
    """Labels and logits are both softened, so that a sure shot still tells how sure it is.

    Such labels follow from the shot alone, so hard shots need no weights to undo their share.
    """
    chances = batch.targets.numpy().astype(np.float64).clip(_SUREST, 1 - _SUREST)
    targets = torch.from_numpy(expit(logit(chances) / temperature).astype(np.float32))
    weights = torch.ones_like(batch.weights)
    return replace(batch, targets=targets, weights=weights)


def check_reads_prefixes(sizes: Architecture) -> None:
    looks_ahead = sizes.pair_hops or sizes.both_directions or sizes.features != "paper"
    if looks_ahead or sizes.readout not in POOLED_READOUTS:
        raise ValueError(
            "data.prefixes needs the paper's model, which reads a shot in order and takes the mean "
            "of its defects. Set data.prefixes=0."
        )


def with_prefixes(
    batch: FlipBatch, events: Bits, reader: Reader, most: int, label: Callable[[Bits], np.ndarray]
) -> FlipBatch:
    """Adds up to `most` labels for each shot: those of its first few defects, as a shot alone.

    The network has already encoded them, so such a label costs it only a readout.
    """
    assert isinstance(reader, LeanReader)
    offsets, positions = batch.defects.offsets.numpy(), batch.defects.positions.numpy()
    sizes = np.diff(offsets)
    shots = np.repeat(np.arange(len(sizes)), sizes)
    lengths, whole = np.arange(len(shots)) - offsets[shots] + 1, sizes[shots]
    evenly = lengths * (most + 1) // whole > (lengths - 1) * (most + 1) // whole
    last = np.flatnonzero(evenly & (lengths < whole))
    if not len(last):
        return batch
    shots, starts = shots[last], offsets[shots[last]]
    cut = events[shots] & pack(reader.position_of <= positions[last, None])
    alone = reader.read(cut)

    # A defect's features tell of its later neighbours, so a cut between the two is no shot.
    rows = np.arange(alone.num_defects) + np.repeat(starts - alone.offsets[:-1], last + 1 - starts)
    same = (alone.features == batch.defects.features.numpy()[rows]).all(axis=1)
    kept = np.logical_and.reduceat(same, alone.offsets[:-1])
    # The readout answers before the gauge, which a whole shot's logit gets from its defects.
    targets = np.abs(label(cut[kept]) - alone.gauge[kept]).astype(np.float32)
    return replace(
        batch,
        targets=torch.cat([batch.targets, torch.from_numpy(targets)]),
        weights=torch.cat([batch.weights, batch.weights[shots[kept]]]),
        prefixes=torch.from_numpy(np.column_stack([starts, last + 1])[kept]),
    )
