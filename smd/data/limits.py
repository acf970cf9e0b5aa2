"""The largest error models that the package takes."""

import stim

MAX_DETECTORS = 20_000_000
MAX_OBSERVABLES = 4096
MAX_ERRORS = 20_000_000


def check_size(dem: stim.DetectorErrorModel) -> None:
    """Refuse a model with more detectors or observables than any decoder takes."""
    for count, limit, what in (
        (dem.num_detectors, MAX_DETECTORS, "detectors"),
        (dem.num_observables, MAX_OBSERVABLES, "observables"),
    ):
        if count > limit:
            raise ValueError(
                f"The error model has {count:,} {what}; the limit is {limit:,}. "
                "Use fewer rounds or a smaller code."
            )


def check_unrolled_size(dem: stim.DetectorErrorModel) -> None:
    """Refuse a model whose loops unroll to more than fits in memory."""
    length = _unrolled_length(dem)
    if length > MAX_ERRORS:
        raise ValueError(
            f"The error model unrolls to {length:,} instructions; the limit is {MAX_ERRORS:,}. "
            "Use fewer rounds."
        )


def _unrolled_length(dem: stim.DetectorErrorModel) -> int:
    if "repeat" not in str(dem):
        return len(dem)
    return sum(
        item.repeat_count * max(1, _unrolled_length(item.body_copy()))
        if isinstance(item, stim.DemRepeatBlock)
        else 1
        for item in dem
    )
