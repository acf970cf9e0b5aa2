"""Qubits against p, for a target logical error rate."""

from dataclasses import replace

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smd.analysis.report.panels import Styles, panel_figure, use_log_scale
from smd.analysis.report.rate_plots import Point, draw_points
from smd.analysis.statistics.footprints import Footprint, footprints
from smd.analysis.statistics.summaries import Summary, grouped


def plot_footprint(means: list[Summary], styles: Styles, target: float) -> Figure | None:
    """Error models have no qubits, so theirs is the distance."""

    def draw(axes: Axes, found: list[Footprint]) -> None:
        has_qubits = all(one.qubits for one in found)
        for decoder, series in grouped(found, lambda one: one.decoder).items():
            points = []
            for one in series:
                value, low, high = one.qubits if one.qubits and has_qubits else one.distance
                estimated = any(part.is_estimated for part in one.fitted)
                points.append(Point(one.setting.p or 0, value, (low, high), estimated))
            draw_points(axes, points, styles[decoder])
        size = "qubits" if has_qubits else "distance"
        axes.set(xlabel="physical error rate p", ylabel=f"{size} for {target:g} in d rounds")
        use_log_scale(axes, "x")
        use_log_scale(axes, "y")

    known = [one for one in footprints(means, target) if one.setting.p]
    return panel_figure(grouped(known, lambda one: str(replace(one.setting, p=None))), draw)
