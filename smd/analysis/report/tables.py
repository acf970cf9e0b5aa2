"""Results as tables of text, for the terminal and the report alike."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from smd.analysis.statistics.intervals import paired_ratio_interval, wilson_interval
from smd.analysis.statistics.results import Result
from smd.analysis.statistics.summaries import (
    Summary,
    checkpoints_of,
    grouped,
    over_patches,
    over_rounds,
    summary_of,
    suppression_factors,
)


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


def tables_of(results: list[Result]) -> list[Table]:
    """Every table that has rows, from the most detailed to the least."""
    series = over_rounds(results)
    means = over_patches(series)
    tables = [
        _results_table(results),
        _summary_table(
            "Error per cycle, fitted to log fidelity",
            [one for one in series if len(one.parts) > 1],
        ),
        _summary_table(
            "Mean over patches and bases", [one for one in means if len(_places(one)) > 1]
        ),
        _suppression_table(means),
    ]
    return [table for table in tables if table.sections]


def _results_table(results: list[Result]) -> Table:
    def row(result: Result) -> dict[str, str]:
        summary = summary_of(result)
        interval = wilson_interval(result.failures, result.shots)
        return {
            **_count_cells(result),
            "per shot [95%]": _rate(result.failures / result.shots, interval),
            "per cycle [95%]": _rate(summary.error.value, summary.interval) * summary.per_cycle,
            **_comparison_cells(result),
            **_checkpoint_cell([result]),
        }

    sections = grouped(results, lambda one: str(one.setting))
    return Table(
        "Failures on the same shots",
        {heading: list(map(row, section)) for heading, section in sections.items()},
    )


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
            **_count_cells(total),
            f"per {'cycle' if summary.per_cycle else 'shot'} ± standard error": (
                cell if error.value else _rate(0, summary.interval)
            ),
            **_comparison_cells(total),
            "note": summary.note,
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
                **_checkpoint_cell(fitted),
            }
        )
    return Table("Error suppression for each step of two in distance", sections)


def _places(summary: Summary) -> list[str]:
    settings = {part.setting for part in summary.parts}
    return sorted({f"{one.basis or ''} {one.patch or ''}".strip() for one in settings})


def _count_cells(result: Result) -> dict[str, str]:
    return {
        "decoder": result.decoder,
        "shots": f"{result.shots:,}",
        "failures": f"{result.failures:,}",
    }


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
