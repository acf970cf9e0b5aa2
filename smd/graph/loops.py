"""Error models with their long loops cut short."""

from dataclasses import dataclass

import stim

from smd.data.limits import check_nesting


@dataclass(frozen=True)
class Fold:
    """A loop that was cut.

    Attributes:
        start: The detector that is D0 in the loop's first turn, numbered as in the shortened
            model. In the whole model, add `period * removed` of each earlier fold.
        period: Detectors in a turn.
        kept: Turns left in the shortened model.
        removed: Turns taken out.
    """

    start: int
    period: int
    kept: int
    removed: int


def shortened(
    dem: stim.DetectorErrorModel, turns: int
) -> tuple[stim.DetectorErrorModel, list[Fold]]:
    """`dem` with each longer top-level loop cut to `turns` turns, and the cuts in order.

    A loop that does not move on to new detectors stays whole, as its turns add up.
    """
    if turns < 1:
        raise ValueError(f"A loop must keep at least one turn, not {turns}.")
    if not _has_loops(dem):
        return dem, []
    short, folds = stim.DetectorErrorModel(), []
    offset = copied = 0
    for position, item in enumerate(dem):
        if not isinstance(item, stim.DemRepeatBlock):
            offset += _shift(item)
            continue
        body, count = item.body_copy(), item.repeat_count
        period = sum(map(_shift, body))
        if period and count > turns:
            folds.append(Fold(offset, period, turns, count - turns))
            short += dem[copied:position]
            short.append(stim.DemRepeatBlock(turns, body))
            count, copied = turns, position + 1
        offset += count * period
    return (short + dem[copied:], folds) if folds else (dem, [])


def _has_loops(dem: stim.DetectorErrorModel) -> bool:
    text = str(dem)
    check_nesting(text)
    return "repeat" in text


def _shift(item: stim.DemInstruction | stim.DemRepeatBlock) -> int:
    if isinstance(item, stim.DemRepeatBlock):
        return item.repeat_count * sum(map(_shift, item.body_copy()))
    return item.targets_copy()[0] if item.type == "shift_detectors" else 0


def with_short_loops(dem: stim.DetectorErrorModel, repeats: int) -> stim.DetectorErrorModel:
    """`dem` with no loop running more than `repeats` times."""
    if not _has_loops(dem):
        return dem
    short = stim.DetectorErrorModel()
    for item in dem:
        if isinstance(item, stim.DemRepeatBlock):
            short += with_short_loops(item.body_copy(), repeats) * min(item.repeat_count, repeats)
        else:
            short.append(item)
    return short
