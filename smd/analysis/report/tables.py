"""Results as tables of text, for the terminal and the report alike."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from smd.analysis.statistics.footprints import DEFAULT_TARGET_RATE, Footprint, footprints
from smd.analysis.statistics.intervals import paired_ratio_interval
from smd.analysis.statistics.results import Result, reference_for
from smd.analysis.statistics.runs import MIN_RUNS, Runs
from smd.analysis.statistics.summaries import (
    Summary,
    checkpoints_of,
    grouped,
    over_patches,
    over_rounds,
    summary_of,
    suppression_factors,
)

BY_OBSERVABLE = "Failures by observable"
_SHOWN_OBSERVABLES = 12


@dataclass(frozen=True)
class Table:
    """Rows under headings. A row maps column names to cells, and empty columns are left out."""

    title: str
    sections: dict[str, list[dict[str, str]]]

    @property
    def columns(self) -> list[str]:
        rows = [row for section in self.sections.values() for row in section]
        names = dict.fromkeys(name for row in rows for name in row)
        return [name for name in names if any(row.get(name) for row in rows)]

    def __str__(self) -> str:
        columns = self.columns
        header = {name: name for name in columns}
        rows = [header, *(row for section in self.sections.values() for row in section)]
        widths = {name: max(len(row.get(name, "")) for row in rows) for name in columns}

        def line(row: dict[str, str]) -> str:
            cells = [
                (str.ljust if name in (columns[0], "checkpoint") else str.rjust)(
                    row.get(name, ""), widths[name]
                )
                for name in columns
            ]
            return "  ".join(["", *cells]).rstrip()

        lines = [self.title, line(header)]
        for heading, section in self.sections.items():
            lines += [heading, *map(line, section)]
        return "\n".join(lines)


def tables_of(results: list[Result], target_rate: float = DEFAULT_TARGET_RATE) -> list[Table]:
    """Every table that has rows, from the most detailed to the least."""
    series = over_rounds(results)
    means = over_patches(series)
    tables = [
        _results_table([one for one in results if not one.is_estimated]),
        _estimates_table([one for one in results if one.is_estimated]),
        _observables_table(results),
        _summary_table(
            "Error per cycle, fitted to log fidelity",
            [one for one in series if len(one.parts) > 1],
        ),
        _summary_table(
            "Mean over patches and bases", [one for one in means if len(_places(one)) > 1]
        ),
        _suppression_table(means),
        _footprint_table(means, target_rate),
    ]
    return [table for table in tables if table.sections]


def _results_table(results: list[Result]) -> Table:
    def row(result: Result) -> dict[str, str]:
        return {
            **_count_cells(result),
            **_rate_cells(result),
            **_comparison_cells(result),
            **_checkpoint_cell([result]),
        }

    sections = grouped(results, lambda one: str(one.setting))
    return Table(
        "Failures on the same shots",
        {heading: list(map(row, section)) for heading, section in sections.items()},
    )


def _estimates_table(results: list[Result]) -> Table:
    def row(result: Result) -> dict[str, str]:
        runs, reference = result.runs, reference_for(result, results)
        assert runs is not None
        ratio = "{:.3g} [{:.3g}, {:.3g}]".format(*runs.ratio_to(reference)) if reference else ""
        return {
            "decoder": result.decoder,
            "runs": str(len(runs)),
            **_rate_cells(result),
            f"ratio to {result.reference} [95%]": (
                "1" if result.decoder == result.reference else ratio
            ),
            "fewest faults": "" if runs.fewest_faults is None else str(runs.fewest_faults),
            "CPU s": f"{result.seconds:,.1f}",
            "gave up": f"{runs.gave_up:,} of {runs.decodes:,} tries" if runs.gave_up else "",
            "note": _note(runs),
            **_checkpoint_cell([result]),
        }

    sections = grouped(results, lambda one: str(one.setting))
    return Table(
        "Estimates by splitting, not counts",
        {heading: list(map(row, section)) for heading, section in sections.items()},
    )


def _observables_table(results: list[Result]) -> Table:
    def rows(section: list[Result]) -> list[dict[str, str]]:
        counts = np.array([one.failures_by_observable for one in section])
        worst = np.sort(np.argsort(-counts.sum(axis=0), kind="stable")[:_SHOWN_OBSERVABLES])
        is_cut = len(worst) < counts.shape[1]
        return [
            {"decoder": one.decoder, "any": f"{one.failures:,}"}
            | {f"L{index}": f"{own[index]:,}" for index in worst}
            | {"most of any other": f"{np.delete(own, worst).max():,}" if is_cut else ""}
            for one, own in zip(section, counts, strict=True)
        ]

    counted = [one for one in results if len(one.failures_by_observable or ()) > 1]
    sections = grouped(counted, lambda one: f"{one.setting}; {one.setting.observables} observables")
    return Table(BY_OBSERVABLE, {heading: rows(section) for heading, section in sections.items()})


def _note(runs: Runs) -> str:
    if runs.dead_end:
        return f"no estimate: {runs.plain_failures:,} of {runs.plain_shots:,} plain shots failed"
    if not runs.has_estimate:
        return "no estimate yet"
    return "too few moves" if runs.is_scattered else "few runs" * (len(runs) < MIN_RUNS)


def _summary_table(title: str, summaries: list[Summary]) -> Table:
    def heading(summary: Summary) -> str:
        rounds = sorted({part.setting.rounds for part in summary.parts if part.setting.rounds})
        words = [str(summary.setting)]
        if len(places := _places(summary)) > 1:
            words.append(", ".join(places))
        if len(rounds) > 1:
            words.append(f"rounds {rounds[0]} to {rounds[-1]}")
        return "; ".join(words)

    def row(summary: Summary) -> dict[str, str]:
        error, total = summary.error, summary.total
        cell = f"{error.value:.3e} ± {error.standard_error:.1e}"
        return {
            **({"decoder": summary.decoder} if summary.is_estimated else _count_cells(total)),
            f"per {'cycle' if summary.per_cycle else 'shot'} ± standard error": (
                cell if error.value else _rate(0, summary.interval)
            ),
            **({} if summary.is_estimated else _comparison_cells(total)),
            "note": summary.note,
            **_method_cell(summary.parts),
            **_checkpoint_cell(summary.parts),
        }

    sections = grouped(summaries, heading)
    return Table(title, {name: list(map(row, section)) for name, section in sections.items()})


def _suppression_table(means: list[Summary]) -> Table:
    sections: dict[str, list[dict[str, str]]] = {}
    for setting, decoder, distances, factor in suppression_factors(means):
        fitted = [
            part
            for one in means
            if one.decoder == decoder and one.setting.distance in distances
            if (one.setting.source, one.setting.p) == (setting.source, setting.p)
            for part in one.parts
        ]
        sections.setdefault(str(setting), []).append(
            {
                "decoder": decoder,
                "distances": ", ".join(map(str, distances)),
                "Λ ± standard error": f"{factor.value:.3f} ± {factor.standard_error:.3f}",
                **_method_cell(fitted),
                **_checkpoint_cell(fitted),
            }
        )
    return Table("Error suppression for each step of two in distance", sections)


def _footprint_table(means: list[Summary], target: float) -> Table:
    """Counts alone lie too far above such a target to say much, so they get no row."""

    def row(one: Footprint) -> dict[str, str]:
        parts = [part for summary in one.fitted for part in summary.parts]
        distances = dict.fromkeys(str(summary.setting.distance) for summary in one.fitted)
        return {
            "decoder": one.decoder,
            "from distances": ", ".join(distances),
            "distance [95%]": "{:.1f} [{:.1f}, {:.1f}]".format(*one.distance),
            "qubits [95%]": "{:,.0f} [{:,.0f}, {:,.0f}]".format(*one.qubits) if one.qubits else "",
            **_method_cell(parts),
            **_checkpoint_cell(parts),
        }

    found = [one for one in footprints(means, target) if any(x.is_estimated for x in one.fitted)]
    sections = grouped(found, lambda one: str(one.setting))
    return Table(
        f"Footprint for a logical error rate of {target:g} in d rounds, extrapolated",
        {heading: list(map(row, section)) for heading, section in sections.items()},
    )


def _places(summary: Summary) -> list[str]:
    settings = {part.setting for part in summary.parts}
    return sorted({f"{one.basis or ''} {one.patch or ''}".strip() for one in settings})


def _count_cells(result: Result) -> dict[str, str]:
    return {
        "decoder": result.decoder,
        "shots": f"{result.shots:,}",
        "failures": f"{result.failures:,}",
    }


def _rate_cells(result: Result) -> dict[str, str]:
    if not result.has_rate:
        return {"per shot [95%]": "unknown", "per cycle [95%]": ""}
    summary = summary_of(result)
    return {
        "per shot [95%]": _rate(result.rate, result.interval),
        "per cycle [95%]": _rate(summary.error.value, summary.interval) * summary.per_cycle,
    }


def _method_cell(results: Iterable[Result]) -> dict[str, str]:
    kinds = {one.is_estimated for one in results}
    return {"from": "" if True not in kinds else "counts and " * (False in kinds) + "estimates"}


def _comparison_cells(result: Result) -> dict[str, str]:
    counts = result.counts
    return {
        f"ratio to {result.reference} [95%]": _ratio(result),
        "µs/shot": _three_digits(result.seconds / result.shots * 1e6) if result.seconds else "",
        "gave up": f"{counts['gave_up']:,}" if counts["gave_up"] else "",
        "TRAINED ON": f"{counts['seen']:,}" if counts["seen"] else "",
    }


def _checkpoint_cell(results: Iterable[Result]) -> dict[str, str]:
    names = [name if name.isprintable() else repr(name) for name in checkpoints_of(results)]
    return {"checkpoint": ", ".join(names)}


def _rate(value: float, interval: tuple[float, float]) -> str:
    low, high = interval
    return f"{value:.2e} [{low:.2e}, {high:.2e}]" if value else f"< {high:.2e}"


def _ratio(result: Result) -> str:
    reference = result.counts["reference_failures"]
    if result.decoder == result.reference:
        return "1"
    low, high = paired_ratio_interval(result.failures, reference, result.counts["shared_failures"])
    if not reference:
        return f"> {low:.3f}" if result.failures else "unknown"
    if not result.failures:
        return f"< {high:.3f}"
    return f"{result.failures / reference:.3f} [{low:.3f}, {high:.3f}]"


def _three_digits(value: float) -> str:
    return f"{value:,.{max(0, 2 - math.floor(math.log10(value)))}f}"
