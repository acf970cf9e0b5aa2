"""Fits a counting network's confidence to its logical errors. No prediction changes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize

from smd.kernels.batch import Defects
from smd.model.checkpoint import Checkpoint
from smd.networks.kernels.packing import range_sums
from smd.networks.kinds import network_of
from smd.training.counting.wiring import UNFITTED, Confidence, increments, wire_readout

_PULL = 2.0  # towards the unfitted curve, which holds where the shots have few logical errors
_LEAST_HEIGHT, _MOST_HEIGHT = 0.05, 8.0


@torch.no_grad()
def calibrated(checkpoint: Checkpoint, batches: Iterable[tuple[Defects, np.ndarray]]) -> Checkpoint:
    """`batches` are the rows of some shots, each with its (shots, 1) flips."""
    network: Any = network_of(checkpoint)
    columns = []
    for rows, flips in batches:
        defects = rows.map(torch.from_numpy)
        hidden = network.encode(defects)
        counts = range_sums(increments(hidden).double(), defects.offsets).numpy()
        sizes = range_sums(hidden, defects.offsets).std(dim=1, correction=0).numpy()
        is_right = (np.rint(counts) + rows.gauge[:, 0]) % 2 == flips[:, 0]
        found = np.stack([counts, sizes, np.where(is_right, 1.0, -1.0)])
        columns.append(found[:, np.diff(rows.offsets) > 0])
    counts, sizes, signs = np.concatenate(columns, axis=1)
    if not len(counts):
        return checkpoint
    offsets, usual = np.abs(counts - np.rint(counts)), sizes.max()

    def confidence(values: np.ndarray) -> Confidence:
        return Confidence(values[:-1], max(UNFITTED.cooling, values[-1] / usual))

    first = np.append(UNFITTED.heights, 0.3)

    def loss(values: np.ndarray) -> float:
        misses = np.logaddexp(0, -signs * confidence(values).log_odds(offsets, sizes))
        return misses.sum() + _PULL * ((values - first) ** 2).sum()

    best = minimize(loss, first, bounds=[(_LEAST_HEIGHT, _MOST_HEIGHT)] * len(first)).x
    weights = {name: array.copy() for name, array in checkpoint.weights.items()}
    wire_readout(weights, confidence(best))
    return replace(checkpoint, weights=weights)
