"""Learning curves of the runs whose checkpoints were scored."""

import csv
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smd.analysis.report.panels import panel_figure, styles_for, use_log_scale
from smd.analysis.report.rate_plots import Point, draw_points
from smd.analysis.statistics.results import Result
from smd.analysis.statistics.summaries import checkpoints_of, grouped
from smd.model.checkpoint import Checkpoint

_Check = dict[str, float]
_CURVES = {"Validation error": "validation_error", "Validation loss": "validation_loss"}


def plot_training_logs(results: list[Result]) -> Figure | None:
    """A curve for each run folder that holds a scored checkpoint and its CSV logs."""
    folders = dict.fromkeys(Path(name).parent for name in checkpoints_of(results) if _is_file(name))
    runs = {str(folder): checks for folder in folders if (checks := validation_checks(folder))}
    baselines = dict.fromkeys(
        (name.removesuffix("_error"), value)
        for checks in runs.values()
        for name, value in checks[-1].items()
        if name.endswith("_error") and name not in _CURVES.values()
    )
    styles = styles_for([*runs, *(name for name, _ in baselines)])

    def draw(axes: Axes, column: str) -> None:
        for run, checks in runs.items():
            known = [one for one in checks if column in one]
            axes.plot(
                [one["shots"] for one in known], [one[column] for one in known], **styles[run]
            )
        for name, value in baselines if column == "validation_error" else ():
            _draw_level(axes, value, styles[name])
        axes.set(xlabel="shots of training", ylabel=column.replace("_", " "))
        if any(one.get(column, 0) > 0 for checks in runs.values() for one in checks):
            use_log_scale(axes, "y")

    return panel_figure(_CURVES if runs else {}, draw)


def validation_checks(folder: Path) -> list[_Check]:
    """By shots of training. A resumed run has a log of its own, which replaces what it repeats."""
    checks: list[_Check] = []
    logs = folder.glob("logs/version_*/metrics.csv")
    for path in sorted(logs, key=lambda one: (len(one.parent.name), one.parent.name)):
        if later := [one for one in _rows(path) if {"shots", "validation_loss"} <= one.keys()]:
            checks = [one for one in checks if one["shots"] < later[0]["shots"]] + later
    return checks


def plot_against_training(results: list[Result]) -> Figure | None:
    """The scored rate against core hours, for folders of which several checkpoints were scored."""

    @cache
    def hours(name: str) -> float | None:
        with suppress(OSError, ValueError):
            return Checkpoint.load(name).provenance.core_hours
        return None

    def runs_of(section: list[Result]) -> dict[str, list[Result]]:
        own = [one for one in section if len(one.checkpoints) == 1 and _is_file(one.checkpoints[0])]
        known = (one for one in own if hours(one.checkpoints[0]) is not None)
        folders = grouped(known, lambda one: str(Path(one.checkpoints[0]).parent))
        return {
            folder: group
            for folder, group in folders.items()
            if len({one.checkpoints for one in group}) > 1
        }

    def others_of(section: list[Result]) -> list[Result]:
        on_curves = {one.identity for group in runs_of(section).values() for one in group}
        return [one for one in section if one.identity not in on_curves and one.rate]

    sections = grouped((one for one in results if one.has_rate), lambda one: str(one.setting))
    panels = {title: section for title, section in sections.items() if runs_of(section)}
    styles = styles_for(
        name
        for section in panels.values()
        for name in [*runs_of(section), *(one.decoder for one in others_of(section))]
    )

    def draw(axes: Axes, section: list[Result]) -> None:
        for folder, group in runs_of(section).items():
            points = [
                Point(hours(one.checkpoints[0]) or 0, one.rate, one.interval, one.is_estimated)
                for one in group
            ]
            draw_points(axes, points, styles[folder])
        for one in others_of(section):
            _draw_level(axes, one.rate, styles[one.decoder])
        axes.set(xlabel="core hours of training", ylabel="logical error per shot")
        use_log_scale(axes, "y")

    return panel_figure(panels, draw)


def _draw_level(axes: Axes, rate: float, style: dict[str, Any]) -> None:
    axes.axhline(rate, linestyle="--", linewidth=1, color=style["color"], label=style["label"])


def _is_file(name: str) -> bool:
    """Shipped networks go by name, and a stored result may name what is now gone."""
    with suppress(OSError, ValueError):
        return Path(name).is_file()
    return False


def _rows(path: Path) -> Iterator[_Check]:
    """Each row's finite numbers. A killed run may leave its last row torn, so that one is left."""
    with suppress(OSError, csv.Error):
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        for row in csv.DictReader(text[: text.rfind("\n") + 1].splitlines()):
            with suppress(ValueError, TypeError):
                numbers = {name: float(cell) for name, cell in row.items() if cell}
                yield {name: value for name, value in numbers.items() if math.isfinite(value)}
