"""Pads the paper's batches to a few shapes, so that each shape's step can be recorded once."""

from dataclasses import replace

import torch
from torch import Tensor

from smd.training.data.batches import FlipBatch

_ROW_DIGITS, _OTHER_DIGITS = 4, 2
_ROWS_IN_A_BLANK = 32  # The scan takes as long as its longest shot.


def _rounded_up(count: int, digits: int) -> int:
    """To that many binary digits, and zeros."""
    unit = 1 << max(0, count.bit_length() - digits)
    return -(-count // unit) * unit


def _filled(array: Tensor, count: int) -> Tensor:
    return torch.cat([array, array.new_zeros(count - len(array), *array.shape[1:])])


def padded(batch: FlipBatch) -> FlipBatch:
    """With blank shots and prefixes of no weight. Labels by defect get rows of zeros."""
    defects, shots = batch.defects, batch.defects.num_shots
    rows = _rounded_up(defects.num_defects + 1, _ROW_DIGITS)
    room = _rounded_up(shots + 1 + (rows - defects.num_defects) // _ROWS_IN_A_BLANK, _OTHER_DIGITS)
    ends = defects.num_defects + _ROWS_IN_A_BLANK * torch.arange(1, room - shots + 1)
    offsets = torch.cat([defects.offsets, ends.clamp(max=rows).to(defects.offsets)])
    prefixes, extra = batch.prefixes, 0
    if prefixes is not None:
        extra = _rounded_up(len(prefixes), _OTHER_DIGITS)
        prefixes = _filled(prefixes, extra)
        prefixes[:, 1].clamp_(min=1)

    def by_answer(array: Tensor) -> Tensor:
        return torch.cat([_filled(array[:shots], room), _filled(array[shots:], extra)])

    return replace(
        batch,
        defects=replace(
            defects,
            offsets=offsets,
            positions=_filled(defects.positions, rows),
            features=_filled(defects.features, rows),
            gauge=_filled(defects.gauge, room),
            longest_shot=max(defects.longest_shot, _ROWS_IN_A_BLANK),
        ),
        targets=by_answer(batch.targets),
        weights=by_answer(batch.weights),
        prefixes=prefixes,
        labels={name: _filled(array, rows) for name, array in batch.labels.items()},
    )
