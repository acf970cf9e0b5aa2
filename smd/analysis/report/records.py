"""Results as flat records of plain values, for a data frame."""

from typing import Any

from smd.analysis.statistics.intervals import paired_ratio_interval
from smd.analysis.statistics.results import Result, reference_for
from smd.analysis.statistics.summaries import summary_of

_RATES = ("error_per_shot", "error_low", "error_high", "error_per_cycle")


def records_of(results: list[Result]) -> list[dict[str, Any]]:
    """Every record has the same keys. What is unknown is None."""
    return [_record(result, _ratios(result, results)) for result in results]


def _record(result: Result, ratios: tuple[float | None, ...]) -> dict[str, Any]:
    setting, runs = result.setting, result.runs
    rates: tuple[float | None, ...] = (None,) * len(_RATES)
    if result.has_rate:
        summary = summary_of(result)
        per_cycle = float(summary.error.value) if summary.per_cycle else None
        rates = result.rate, *map(float, result.interval), per_cycle
    return {
        "source": setting.file or setting.source,
        "distance": setting.distance,
        "p": setting.p,
        "rounds": setting.rounds,
        "decoder": result.decoder,
        "checkpoint": " + ".join(result.checkpoints) or None,
        "shots": result.shots if runs is None else None,
        "failures": result.failures if runs is None else None,
        "failures_by_observable": result.failures_by_observable,
        "gave_up": result.counts["gave_up"] if runs is None else runs.gave_up,
        **dict(zip(_RATES, rates, strict=True)),
        "reference": result.reference,
        **dict(zip(("ratio", "ratio_low", "ratio_high"), ratios, strict=True)),
        "seconds": result.seconds,
        "seed": result.seed,
        "method": "sampling" if runs is None else "splitting",
        "runs": None if runs is None else len(runs),
        "fewest_faults": None if runs is None else runs.fewest_faults,
    }


def _ratios(result: Result, results: list[Result]) -> tuple[float | None, ...]:
    if result.decoder == result.reference:
        return 1.0, 1.0, 1.0
    if result.runs is not None and (runs := reference_for(result, results)):
        return result.runs.ratio_to(runs)
    if reference := result.counts["reference_failures"]:
        shared = result.counts["shared_failures"]
        interval = paired_ratio_interval(result.failures, reference, shared)
        return result.failures / reference, *map(float, interval)
    return None, None, None
