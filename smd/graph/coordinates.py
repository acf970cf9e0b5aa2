"""Detector positions and times, read from an error model without unrolling its errors."""

from dataclasses import dataclass

import numpy as np
import stim
from numpy.typing import NDArray

_MAX_COORDINATES = 32


def detector_coordinates(dem: stim.DetectorErrorModel) -> NDArray[np.float64]:
    """(detectors, 3) array of x, y and t; NaN for a detector with fewer than two coordinates.

    Two coordinates are (x, t). A list of several triples, as in Google's Willow circuits, has
    its position in the last triple and its time in the first.
    """
    block = _declarations(dem)
    lengths, rows = block.lengths, np.arange(len(block.lengths))
    triples = (lengths % 3 == 0) & (lengths > 3)
    x_column = np.where(triples, lengths - 3, 0)
    x = block.values[rows, x_column]
    y = np.where(lengths > 2, block.values[rows, x_column + 1], 0.0)
    t = block.values[rows, np.where(lengths > 2, 2, 1)]
    coordinates = np.full((dem.num_detectors, 3), np.nan)
    coordinates[block.detectors[lengths >= 2]] = np.stack([x, y, t], axis=1)[lengths >= 2]
    return coordinates


@dataclass
class _Block:
    detectors: NDArray[np.int64]
    lengths: NDArray[np.int64]
    values: NDArray[np.float64]
    detector_shift: int
    coordinate_shift: NDArray[np.float64]


def _declarations(dem: stim.DetectorErrorModel) -> _Block:
    detector_shift, shift = 0, np.zeros(_MAX_COORDINATES)
    detectors: list[NDArray[np.int64]] = [np.zeros(0, np.int64)]
    lengths: list[NDArray[np.int64]] = [np.zeros(0, np.int64)]
    values: list[NDArray[np.float64]] = [np.zeros((0, 3))]
    for item in dem:
        if isinstance(item, stim.DemRepeatBlock):
            body, count = _declarations(item.body_copy()), item.repeat_count
            if len(body.detectors) and count:
                width = body.values.shape[1]
                turns = np.arange(count if body.detector_shift else 1)[:, None]
                starts = shift[:width] + turns * body.coordinate_shift[:width]
                detectors.append(
                    (detector_shift + turns * body.detector_shift + body.detectors).ravel()
                )
                lengths.append(np.tile(body.lengths, len(turns)))
                values.append((starts[:, None] + body.values).reshape(-1, width))
            detector_shift += count * body.detector_shift
            shift = shift + count * body.coordinate_shift
        elif (kind := item.type) == "shift_detectors":
            step = item.args_copy()[:_MAX_COORDINATES]
            shift[: len(step)] += step
            detector_shift += item.targets_copy()[0]
        elif kind == "detector":
            given = item.args_copy()[:_MAX_COORDINATES]
            for target in item.targets_copy():
                detectors.append(np.array([detector_shift + target.val]))
                lengths.append(np.array([len(given)]))
                values.append((shift[: len(given)] + given)[None])
    table = np.zeros((sum(map(len, values)), max(part.shape[1] for part in values)))
    row = 0
    for part in values:
        table[row : row + len(part), : part.shape[1]] = part
        row += len(part)
    return _Block(np.concatenate(detectors), np.concatenate(lengths), table, detector_shift, shift)
