"""The weights of a counting network that are set by formula, and never trained.

They are those of the embedder, the first Mamba block and the readout. Two tricks serve all three.
A norm whose input has one huge, constant entry is a fixed scale. And a steep GELU or SiLU is a
ramp, so that a layer of them draws any broken line.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from smd.model.checkpoint import Checkpoint, Lattice
from smd.training.counting.labels import sides

# Channels of a defect's state. No trained weight writes to those before _COUNT.
_ZERO, _IS_FIRST, _SIDE, _COUNT, _CONSTANT, _TIME, _REST = range(7)
_COUNT_SCALE = 0.25
_FIXED = ("embedder.", "layers.0.mamba", "readout.")
_WRITERS = ("gate_out", "out_proj.weight")

# Columns of the paper's features.
_X, _Y, _T, _PARITY, _FLAGS = 0, 1, 2, 12, range(4, 10)
_SITE_COLUMNS = 6
# Time is given as a share of the shot, so a round is any of these.
_LAG_KNOTS = np.geomspace(1 / 256, 1 / 2, 15)
# The engine rounds a normalised row to 15 bits, which leaves time 12.
_STATE_CONSTANT, _TIME_SCALE = 128.0, 16.0
_EMBEDDER_CONSTANT = 5e4
_STRAIGHT = 20.0  # From here on, GELU and SiLU change nothing.
_DECAY_SHIFT = 2.0

_FOLD, _LEAST_COUNT = 4, -32  # The first block of the readout folds a count into [0, _FOLD].
_EMPTY_LOGIT = -12.0
_REACHES = np.array([0.02, 0.07, 0.2, 0.5])


class Confidence(NamedTuple):
    """How sure a count's parity is, by its offset from the nearest whole number."""

    heights: np.ndarray  # of a tent around each whole number, for each of _REACHES
    cooling: float  # lowers the log odds of a large shot

    def log_odds(self, offsets: np.ndarray, sizes: np.ndarray | float = 0.0) -> np.ndarray:
        """A shot's size is the spread of its summed states, which grows with its defects."""
        tents = np.maximum(0, 1 - offsets[:, None] / _REACHES)
        return tents @ self.heights / np.hypot(1, self.cooling * sizes)


UNFITTED = Confidence(np.array([0.1, 0.1, 1.0, 3.4]), 1e-5)


def increments(hidden: Tensor) -> Tensor:
    """What each defect adds to the count."""
    return _COUNT_SCALE * hidden[:, _COUNT] + hidden[:, _SIDE]


def freeze(network: nn.Module) -> None:
    for name, parameter in network.named_parameters():
        if name.startswith(_FIXED):
            parameter.requires_grad_(False)
        elif name.endswith(_WRITERS):
            parameter.register_hook(_without_fixed_rows)


def _without_fixed_rows(slope: Tensor) -> Tensor:
    return torch.cat([torch.zeros_like(slope[:_COUNT]), slope[_COUNT:]])


def wired(start: Checkpoint, *, untrained: bool) -> Checkpoint:
    """`start`, with the fixed weights for its lattice."""
    _check(start)
    assert start.lattice is not None
    weights = {name: array.astype(np.float64) for name, array in start.weights.items()}
    for name, array in weights.items():
        if name.startswith(_FIXED):
            array[...] = 0
        elif name.endswith(_WRITERS):
            array[:_COUNT] = 0
        elif untrained and name.endswith("dt_proj.bias"):
            array += _DECAY_SHIFT  # Partners are near, so short memories learn sooner.
    _wire_lags(weights, _wire_embedder(weights, start.lattice))
    wire_readout(weights, UNFITTED)
    return replace(start, weights={name: one.astype(np.float32) for name, one in weights.items()})


def _check(start: Checkpoint) -> None:
    sizes = start.architecture
    needs = {"features": "paper", "embedder": "mlp", "readout": "resblock", "scan": True}
    needs |= {"pair_hops": 0, "both_directions": False, "dropout": 0}
    if start.custom or start.lattice is None:
        raise ValueError("loss.count needs the paper's model. Add model=paper_small.")
    if wrong := [key for key, value in needs.items() if getattr(sizes, key) != value]:
        fixes = " ".join(f"model.{key}={str(needs[key]).lower()}" for key in wrong)
        raise ValueError(f"A counting network needs {fixes}.")
    layout = start.lattice.layout
    if layout.num_observables != 1 or layout.sites[:, 2].any():
        raise ValueError(
            "A counting network needs one observable, and its own (x, y) for each stabilizer. "
            "Set loss.count=false."
        )
    sites = len(layout.sites)
    channels = _REST + len(_FLAGS) + _SITE_COLUMNS + sites + len(_LAG_KNOTS) - 1
    width = max(channels, 2 * sites + len(_FLAGS) + 3)
    for key, least in {"width": width, "layers": 2, "conv": 2}.items():
        if getattr(sizes, key) < least:
            raise ValueError(
                f"A counting network on {sites} sites needs model.{key}={least} or more."
            )


def _ramp_weights(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of ramps that start at knots[:-1]. With values[0] added, their sum meets each value."""
    slopes = np.diff(values, axis=0).T / np.diff(knots)
    return np.diff(slopes, prepend=0)


def _wire_embedder(weights: dict[str, np.ndarray], lattice: Lattice) -> int:
    """Passes time and the flags on, and looks the rest up. Returns the first free channel."""
    described = lattice.tables.site_features.astype(np.float64)
    sites, width = len(described), len(weights["embedder.0.bias"])

    # One linear function of x, y and the site's parity puts their cases at least 1 apart.
    x_step, y_step = (np.diff(np.unique(described[:, at])).min(initial=1) for at in (0, 1))
    key = np.zeros(weights["embedder.0.weight"].shape[1])
    key[_Y] = 1 / y_step
    key[_X] = (key[_Y] * np.ptp(described[:, 1]) + 1) / x_step
    of_sites = described[:, :2] @ key[[_X, _Y]]
    key[_PARITY] = np.ptp(of_sites) + 1
    site, parity = np.tile(np.argsort(of_sites), 2), np.repeat([0, 1], sites)
    knots = of_sites[site] + key[_PARITY] * parity
    centred = described * [4, 4, 1, 1, 1] - [2, 2, 0, 0, 0]
    side = sides(lattice.layout)[site] * (2 * parity - 1)
    table = np.column_stack([side, centred[site], parity, 2 * np.eye(sites)[site]])

    passed, ramps = [_T, *_FLAGS], len(knots) - 1
    rows = np.vstack([np.tile(key, (ramps, 1)), np.eye(len(key))[passed]])
    shifts = np.append(-knots[:-1], np.zeros(len(passed)))
    # The norm takes out the mean. Signs in turn keep it small, and one more unit makes it zero.
    used, signs = len(rows), (-1.0) ** np.arange(len(rows))
    first, bias = weights["embedder.0.weight"], weights["embedder.0.bias"]
    rows[ramps] *= _TIME_SCALE
    first[:used], bias[:used] = rows * signs[:, None], shifts * signs
    first[used], bias[used] = -first.sum(axis=0), -bias.sum()
    bias[used + 1 : used + 3] = _EMBEDDER_CONSTANT, -_EMBEDDER_CONSTANT
    gains = np.append(np.full(ramps, _STRAIGHT), np.ones(len(passed)))
    weights["embedder.1.weight"][:used] = signs * gains * _EMBEDDER_CONSTANT * math.sqrt(2 / width)
    weights["embedder.1.bias"][ramps:used] = _STRAIGHT

    last, offsets = weights["embedder.3.weight"], weights["embedder.3.bias"]
    free = _REST + len(_FLAGS) + _SITE_COLUMNS + sites
    copies = [_TIME, *range(_REST, _REST + len(_FLAGS))]
    looked_up = [_SIDE, *range(copies[-1] + 1, free)]
    last[looked_up, :ramps], offsets[looked_up] = _ramp_weights(knots, table) / _STRAIGHT, table[0]
    last[copies, range(ramps, used)], offsets[copies] = 1, -_STRAIGHT
    offsets[_CONSTANT] = _STATE_CONSTANT
    return free


def _wire_lags(weights: dict[str, np.ndarray], free: int) -> None:
    """The convolution marks a shot's first defect, and grades the time since the last one."""
    names = "in_proj.weight", "conv1d.weight", "conv1d.bias", "D", "out_proj.weight"
    reads, taps, bias, skip, writes = (weights[f"layers.0.mamba.{name}"] for name in names)
    taps, (width, inner) = taps[:, 0], writes.shape
    weights["layers.0.mamba_gain"][:] = _STATE_CONSTANT / math.sqrt(width)  # undoes the norm
    # With x_proj at zero the scan adds nothing, and the gate is the constant 1.
    reads[inner:, _CONSTANT], skip[:] = _STRAIGHT / _STATE_CONSTANT, 1 / _STRAIGHT

    count = len(_LAG_KNOTS)
    steepness = _STRAIGHT / _LAG_KNOTS
    reads[:count, _TIME] = 1 / _TIME_SCALE
    taps[:count, -1], taps[:count, -2], bias[:count] = steepness, -steepness, -_STRAIGHT
    grades = 0.5 * np.tri(count, count - 1, -1)
    slopes = _ramp_weights(np.append(_LAG_KNOTS, 1), np.vstack([grades, grades[-1]]))
    writes[free : free + count - 1, :count] = slopes / steepness

    first, time, constant = range(count, count + 3)
    bias[first : constant + 1] = _STRAIGHT
    # Only the first defect has the convolution's padding before it.
    reads[first, _CONSTANT], taps[first, -2] = 1 / _STATE_CONSTANT, -4 * _STRAIGHT
    writes[_IS_FIRST, first] = 1 / _STRAIGHT
    # Time and the constant have done their work, and shrink to the size of the other channels.
    reads[time, _TIME], taps[time, -1], shrink = 1, 1, 1 - 1 / _TIME_SCALE
    writes[_TIME, [time, constant]] = -shrink, shrink
    writes[_CONSTANT, constant] = (1 - _STATE_CONSTANT) / _STRAIGHT


def wire_readout(weights: dict[str, np.ndarray], confidence: Confidence) -> None:
    """The means hold count / defects and 1 / defects, and their ratio passes through any norm."""
    width = len(weights["embedder.0.bias"])
    unit = np.eye(width)
    # Each sums to zero, so that a norm's mean drops out.
    count = _COUNT_SCALE * (unit[_COUNT] - unit[_ZERO]) + unit[_SIDE] - unit[_ZERO]
    one = unit[_IS_FIRST] - unit[_ZERO]
    pairs = unit[_REST::2][:6] - unit[_REST + 1 :: 2][:6]
    folded, folded_one, size, logit, logit_one, logit_size = pairs
    steep = 1e6

    def block(index: int, units: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Of ramps: what each reads and writes, on a scale that drowns all before it."""
        reads, writes = np.pad(units, ((0, width - len(units)), (0, 0), (0, 0))).swapaxes(0, 1)
        weights[f"readout.blocks.{index}.0.weight"][:] = 1
        weights[f"readout.blocks.{index}.1.weight"][:] = steep * reads
        weights[f"readout.blocks.{index}.4.weight"][:] = 1e3 ** (2 * index + 1) * writes.T

    def line(ratio: tuple, knots: np.ndarray, values: np.ndarray, to: tuple) -> list[tuple]:
        """Ramps that write one ratio as a broken line of another."""
        slopes = zip(knots[:-1], _ramp_weights(knots, values), strict=True)
        ramps = [(ratio[0] - knot * ratio[1], slope * to[0]) for knot, slope in slopes]
        return [*ramps, (ratio[1], values[0] * to[0] + to[1])]

    steps = np.arange(width)
    folds = _LEAST_COUNT + _FOLD * steps, _FOLD * (steps % 2)
    block(0, line((count, one), *folds, (folded, folded_one)))
    # After the norm, `one` is the inverse of the shot's size. So this constant stands for the size.
    weights["readout.blocks.0.4.bias"][:] = 1e3 * steep * confidence.cooling * size

    around = np.concatenate([-_REACHES[::-1], [0], _REACHES[:-1]])
    knots = (np.arange(_FOLD + 1)[:, None] + around).ravel()
    knots = knots[(knots >= 0) & (knots <= _FOLD)]
    wholes = np.rint(knots)
    logits = (2 * (wholes % 2) - 1) * confidence.log_odds(np.abs(knots - wholes))
    # The last norm divides by the length of (one, size), as the logit's channel is far smaller.
    small = 1e-4
    curve = line((folded, folded_one), knots, small * logits, (logit, logit_one))
    if_empty = size - 1e3 * folded_one, small * _EMPTY_LOGIT * logit
    block(1, [*curve, (size, logit_size), if_empty])
    weights["readout.heads.0.0.weight"][:] = 1
    weights["readout.heads.0.1.weight"][0] = logit / (small * math.sqrt(2 * width))
    weights["readout.heads.0.1.bias"][0] = 0
