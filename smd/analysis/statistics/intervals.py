"""95% confidence intervals for failure rates and their ratios."""

import math

Z_95 = 1.959963984540054


def wilson_interval(failures: int, shots: int) -> tuple[float, float]:
    """Wilson's 95% score interval for a rate. With no failure, it is an upper bound."""
    if not 0 <= failures <= shots:
        raise ValueError(f"Expected 0 <= failures <= shots, but got {failures} and {shots}.")
    return _wilson(failures, shots, Z_95)


def paired_ratio_interval(failures: int, reference_failures: int, both: int) -> tuple[float, float]:
    """A 95% interval for `failures / reference_failures`, counted on the same shots.

    `both` counts the shots on which both decoders failed. This is the hybrid Wilson interval of
    Bonett and Price (2006), which holds for small counts and for zeros.
    """
    if not 0 <= both <= min(failures, reference_failures):
        raise ValueError(
            f"The {both} shared failures must be among both {failures} and {reference_failures}."
        )
    either = failures + reference_failures - both
    if either == 0:
        return 0.0, math.inf
    paired_error = math.sqrt((either - both + 2) / ((failures + 1) * (reference_failures + 1)))
    separate_errors = sum(
        math.sqrt((1 - (count + 1) / (either + 2)) / (count + 1))
        for count in (failures, reference_failures)
    )
    z = Z_95 * paired_error / separate_errors
    low, high = _wilson(failures, either, z)
    reference_low, reference_high = _wilson(reference_failures, either, z)
    return low / reference_high, high / reference_low if reference_low else math.inf


def _wilson(failures: int, shots: int, z: float) -> tuple[float, float]:
    if shots == 0:
        return 0.0, 1.0
    centre = failures + z**2 / 2
    spread = z * math.sqrt(failures * (shots - failures) / shots + z**2 / 4)
    scale = shots + z**2
    low = (centre - spread) / scale if failures else 0.0
    high = (centre + spread) / scale if failures < shots else 1.0
    return low, high
