"""Plots of a decoder's own probabilities: are they right, and what does post-selection gain?"""

from collections import Counter
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smd.analysis.report.panels import Styles, panel_figure, use_log_scale
from smd.analysis.statistics.calibration import RiskHistogram, kept_by_confidence
from smd.analysis.statistics.intervals import wilson_interval
from smd.analysis.statistics.summaries import Summary, grouped

_Read = TypeVar("_Read")
_MAX_DISCARDED = 0.9


def plot_reliability(means: list[Summary], styles: Styles) -> Figure | None:
    def draw(axes: Axes, histograms: dict[str, RiskHistogram]) -> None:
        for row, (decoder, histogram) in enumerate(histograms.items()):
            bins, style = histogram.merged(), styles[decoder]
            risks, rates = np.maximum(bins.expected / bins.shots, 1e-9), bins.failures / bins.shots
            low, high = _intervals(bins.failures, bins.shots)
            failed = rates > 0
            axes.plot(risks[failed], rates[failed], markersize=4, linewidth=1, **style)
            axes.vlines(risks[failed], low[failed], high[failed], style["color"], linewidth=1)
            axes.plot(risks[~failed], high[~failed], "v", color=style["color"], fillstyle="none")
            axes.annotate(
                f"expected calibration error {histogram.calibration_error():.2g}",
                (0.03, 0.95 - 0.065 * row),
                xycoords="axes fraction",
                color=style["color"],
                fontsize=8.5,
            )
        ends = [min(axes.dataLim.min), max(axes.dataLim.max)]
        axes.plot(ends, ends, color="grey", linestyle=":", zorder=0)
        axes.set(xlabel="predicted chance of failure", ylabel="share that failed")
        use_log_scale(axes, "x")
        use_log_scale(axes, "y")

    return _figure(means, RiskHistogram.from_counts, draw)


def plot_discarding(means: list[Summary], styles: Styles) -> Figure | None:
    def draw(axes: Axes, kept: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
        for decoder, (shots, failures) in kept.items():
            discarded, style = 100 * (1 - shots / shots[0]), styles[decoder]
            low, high = _intervals(failures, shots)
            wanted = discarded <= 100 * _MAX_DISCARDED
            shown = wanted & (failures > 0)
            axes.plot(discarded[shown], (failures / shots)[shown], markersize=3, **style)
            axes.fill_between(
                discarded[shown], low[shown], high[shown], color=style["color"], alpha=0.15, lw=0
            )
            clean = np.flatnonzero(wanted & (failures == 0))[:1]
            axes.plot(discarded[clean], high[clean], "v", color=style["color"], fillstyle="none")
        axes.set(xlabel="least confident shots discarded (%)", ylabel="logical error per kept shot")
        use_log_scale(axes, "y")

    return _figure(means, kept_by_confidence, draw)


def _intervals(failures: np.ndarray, shots: np.ndarray) -> np.ndarray:
    return np.array(list(map(wilson_interval, failures.tolist(), shots.tolist()))).T


def _figure(
    means: list[Summary],
    read: Callable[[Counter[str]], _Read | None],
    draw: Callable[[Axes, dict[str, _Read]], None],
) -> Figure | None:
    panels = {
        title: {one.decoder: histogram for one in group if (histogram := read(one.total.counts))}
        for title, group in grouped(means, lambda one: str(one.setting)).items()
    }
    return panel_figure({title: found for title, found in panels.items() if found}, draw)
