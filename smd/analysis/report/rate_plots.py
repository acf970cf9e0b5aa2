"""Error against p, rounds, distance and time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smd.analysis.report.panels import (
    ESTIMATE_LABEL,
    Styles,
    panel_figure,
    styles_for,
    use_log_scale,
)
from smd.analysis.statistics.intervals import wilson_interval
from smd.analysis.statistics.results import Result
from smd.analysis.statistics.summaries import Summary, grouped

_RING: dict[str, Any] = {"marker": "o", "markersize": 10, "markeredgewidth": 0.6, "color": "grey"}
_RING |= {"fillstyle": "none", "linestyle": "none", "label": ESTIMATE_LABEL}


class Point(NamedTuple):
    x: float
    value: float
    interval: tuple[float, float]
    is_estimated: bool


def plot_against(name: str, means: list[Summary], styles: Styles) -> Figure | None:
    """Error against the setting's "p" or "distance", wherever that varies."""

    def position(summary: Summary) -> float:
        return getattr(summary.setting, name)

    def title(summary: Summary) -> str:
        dropped: dict[str, Any] = {name: None, "rounds": None, "file": None}
        return str(replace(summary.setting, **dropped)) + " (per shot)" * (not summary.per_cycle)

    def draw(axes: Axes, summaries: list[Summary]) -> None:
        for decoder, series in grouped(summaries, lambda one: one.decoder).items():
            points = [_point(position(one), one) for one in series]
            draw_points(axes, points, styles[decoder])
        axes.set(xlabel="physical error rate p" if name == "p" else name, ylabel=_unit(summaries))
        use_log_scale(axes, "y")
        if name == "p":
            use_log_scale(axes, "x")
        else:
            axes.set_xticks(sorted(set(map(position, summaries))))

    panels = grouped(filter(position, means), title)
    return panel_figure(
        {key: group for key, group in panels.items() if len(set(map(position, group))) > 1}, draw
    )


def plot_threshold(means: list[Summary]) -> Figure | None:
    """Error against p with a curve for each distance, in a panel for each decoder."""
    known = [one for one in means if one.setting.distance and one.setting.p]
    distances = sorted({one.setting.distance or 0 for one in known})
    styles = styles_for(f"d={distance}" for distance in distances)

    def title(summary: Summary) -> str:
        shared = replace(summary.setting, distance=None, p=None, rounds=None, file=None)
        return f"{summary.decoder}\n{shared}"

    def draw(axes: Axes, summaries: list[Summary]) -> None:
        curves = grouped(summaries, lambda one: one.setting.distance or 0)
        # A threshold is read from whole shots, as of d rounds each. Mixed lengths have none.
        per_shot = all(
            len({part.setting.rounds for one in curve for part in one.parts}) == 1
            for curve in curves.values()
        )
        for distance, curve in sorted(curves.items()):
            points = [
                _per_shot(one) if per_shot else _point(one.setting.p or 0, one) for one in curve
            ]
            draw_points(axes, points, styles[f"d={distance}"])
        unit = "logical error per shot" if per_shot else _unit(summaries)
        axes.set(xlabel="physical error rate p", ylabel=unit)
        use_log_scale(axes, "x")
        use_log_scale(axes, "y")

    return panel_figure(
        {
            key: group
            for key, group in grouped(known, title).items()
            if len({one.setting.distance for one in group}) > 1
            and len({one.setting.p for one in group}) > 1
        },
        draw,
    )


def _point(x: float, summary: Summary) -> Point:
    return Point(x, summary.error.value, summary.interval, summary.is_estimated)


def _per_shot(summary: Summary) -> Point:
    """The mean failure rate of parts that have equal rounds, but perhaps not equal shots."""
    rates, p = [part.rate for part in summary.parts], summary.setting.p or 0
    rate = sum(rates) / len(rates)
    if summary.is_estimated:
        low, high = (sum(one.interval[end] for one in summary.parts) / len(rates) for end in (0, 1))
        return Point(p, rate, (low, high), True)
    shots = round(len(rates) ** 2 / sum(1 / part.shots for part in summary.parts))
    return Point(p, rate, wilson_interval(round(rate * shots), shots), False)


def plot_against_rounds(results: list[Result], styles: Styles) -> Figure | None:
    def draw(axes: Axes, group: list[Result]) -> None:
        for decoder, series in grouped(group, lambda one: one.decoder).items():
            points = [
                Point(one.setting.rounds or 0, one.rate, one.interval, one.is_estimated)
                for one in series
            ]
            draw_points(axes, points, styles[decoder] | {"markersize": 3, "linewidth": 1})
        axes.set(xlabel="rounds", ylabel="logical error per shot", ylim=(0, None))
        axes.locator_params(axis="x", integer=True)

    panels = grouped(
        (one for one in results if one.setting.rounds and one.has_rate),
        lambda one: str(replace(one.setting, rounds=None, file=None)),
    )
    return panel_figure(
        {
            key: group
            for key, group in panels.items()
            if len({one.setting.rounds for one in group}) > 1
        },
        draw,
    )


def plot_against_time(means: list[Summary], styles: Styles) -> Figure | None:
    """Published decoders have no time, so each is a level line. Estimates have no time a shot."""

    def draw(axes: Axes, summaries: list[Summary]) -> None:
        one_length = len({part.setting.rounds for one in summaries for part in one.parts}) == 1
        for summary in summaries:
            style, seconds = styles[summary.decoder], summary.total.seconds
            if seconds:
                work = sum(
                    part.shots * (1 if one_length else part.setting.rounds or 1)
                    for part in summary.parts
                )
                point = _point(seconds / work * 1e6, summary)
                draw_points(axes, [point], style | {"markersize": 7, "linestyle": "none"})
            else:
                level = summary.error.value or summary.interval[1]
                axes.axhline(level, ls="--", lw=1.2, color=style["color"], label=style["label"])
        unit = "shot" if one_length else "cycle"
        axes.set(xlabel=f"decoding time per {unit} (µs)", ylabel=_unit(summaries))
        axes.margins(0.1)
        use_log_scale(axes, "x")
        use_log_scale(axes, "y")

    panels = grouped((one for one in means if not one.is_estimated), lambda one: str(one.setting))
    return panel_figure(
        {key: group for key, group in panels.items() if any(one.total.seconds for one in group)},
        draw,
    )


def _unit(summaries: list[Summary]) -> str:
    return f"logical error per {'cycle' if summaries[0].per_cycle else 'shot'}"


def draw_points(axes: Axes, points: Sequence[Point], style: dict[str, Any]) -> None:
    """Values with their intervals. A value of zero is a hollow triangle at its upper bound.

    An estimate has a ring around it.
    """
    style = {"markersize": 4.5} | style
    measured = sorted(point for point in points if point.value > 0)
    axes.plot([one.x for one in measured], [one.value for one in measured], **style)
    if estimated := [one[:2] for one in measured if one.is_estimated]:
        axes.plot(*zip(*estimated, strict=True), **_RING)
    for x, value, (low, high), _ in points:
        if value > 0:
            axes.plot([x, x], [low, high], color=style["color"], linewidth=1)
        else:
            axes.plot(x, high, marker="v", markersize=8, color=style["color"], fillstyle="none")
