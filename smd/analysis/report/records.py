"""Results as flat records of plain values, for a data frame."""

from typing import Any

from smd.analysis.statistics.intervals import paired_ratio_interval, wilson_interval
from smd.analysis.statistics.results import Result
from smd.analysis.statistics.summaries import summary_of


def record_of(result: Result) -> dict[str, Any]:
    """Every record has the same keys. What is unknown is None."""
    setting, counts, summary = result.setting, result.counts, summary_of(result)
    low, high = wilson_interval(result.failures, result.shots)
    reference = counts["reference_failures"]
    ratios: tuple[float | None, ...] = (None, None, None)
    if result.decoder == result.reference:
        ratios = 1.0, 1.0, 1.0
    elif reference:
        interval = paired_ratio_interval(result.failures, reference, counts["shared_failures"])
        ratios = result.failures / reference, *map(float, interval)
    return {
        "source": setting.file or setting.source,
        "distance": setting.distance,
        "p": setting.p,
        "rounds": setting.rounds,
        "decoder": result.decoder,
        "checkpoint": " + ".join(result.checkpoints) or None,
        "shots": result.shots,
        "failures": result.failures,
        "gave_up": counts["gave_up"],
        "error_per_shot": result.failures / result.shots,
        "error_low": float(low),
        "error_high": float(high),
        "error_per_cycle": float(summary.error.value) if summary.per_cycle else None,
        "reference": result.reference,
        **dict(zip(("ratio", "ratio_low", "ratio_high"), ratios, strict=True)),
        "seconds": result.seconds,
        "seed": result.seed,
    }
