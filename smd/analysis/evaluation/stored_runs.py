"""The runs of an estimate as the JSON that a row of the results file holds."""

import math
from typing import Any

from smd.analysis.statistics.runs import MAX_RUNS, FailingShot, Runs

_COUNTS = ("decodes", "gave_up", "plain_shots", "plain_failures")


def runs_as_json(runs: Runs) -> dict[str, Any]:
    """The rate and its interval are for other readers. Ours works them out from the runs."""
    stored: dict[str, Any] = {}
    if runs.is_known:
        low, high = runs.interval
        rates = {"rate": runs.rate, "low": low, "high": high}
        stored |= {name: float(f"{value:.4g}") for name, value in rates.items()}
    stored |= {"rates": runs.rates, "efforts": runs.efforts}
    stored |= {name: value for name in (*_COUNTS, "dead_end") if (value := getattr(runs, name))}
    return stored | {"smallest": [vars(one) for one in runs.smallest]}


def runs_from_json(stored: Any) -> Runs:
    damaged = ValueError("its estimate is damaged")
    try:
        runs = Runs(
            rates=tuple(stored["rates"]),
            efforts=tuple(stored["efforts"]),
            smallest=tuple(
                FailingShot(one["faults"], tuple(one["detectors"]), tuple(one["observables"]))
                for one in stored["smallest"]
            ),
            dead_end=stored.get("dead_end", ""),
            **{name: stored.get(name, 0) for name in _COUNTS},
        )
    except (KeyError, TypeError):
        raise damaged from None
    counts = [*runs.efforts, *(getattr(runs, name) for name in _COUNTS)]
    for one in runs.smallest:
        counts += [one.faults, *one.detectors, *one.observables]
    if not (
        all(type(count) is int and 0 <= count < 1 << 62 for count in counts)
        and all(type(rate) is float and 0 <= rate < math.inf for rate in runs.rates)
        and all(effort.bit_count() == 1 for effort in runs.efforts)
        and len(runs.rates) == len(runs.efforts) <= MAX_RUNS
        and runs.plain_failures <= runs.plain_shots
        and isinstance(runs.dead_end, str)
    ):
        raise damaged
    return runs
