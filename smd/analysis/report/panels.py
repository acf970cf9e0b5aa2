"""The look that all plots share: a grid of panels, one style for each decoder, one legend."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

MAX_PANELS = 12
ESTIMATE_LABEL = "(estimated by splitting)"
# Labels are users' text, so a dollar sign must not start a formula.
SETTINGS: dict[Any, Any] = {"text.parse_math": False, "font.size": 9.5, "svg.hashsalt": "smd"}
SETTINGS |= {"figure.constrained_layout.hspace": 0.08, "figure.constrained_layout.wspace": 0.05}

_COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#444444"]
_COLOURS += ["#8c564b", "#999933", "#e7298a"]
_MARKERS = "osD^vP*"
_Content = TypeVar("_Content")
Styles = Mapping[str, dict[str, Any]]


def styles_for(decoders: Iterable[str]) -> Styles:
    return {
        decoder: {
            "label": decoder if len(decoder) <= 44 else f"{decoder[:18]}…{decoder[-25:]}",
            "color": _COLOURS[index % len(_COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
        }
        for index, decoder in enumerate(dict.fromkeys(decoders))
    }


def panel_figure(
    panels: Mapping[str, _Content], draw: Callable[[Axes, _Content], None]
) -> Figure | None:
    """One titled panel for each entry, or None if there is nothing to draw."""
    shown = list(panels.items())[:MAX_PANELS]
    if not shown:
        return None
    columns = len(shown) if len(shown) <= 3 else 2 if len(shown) == 4 else 3
    rows = math.ceil(len(shown) / columns)
    width = (6.4, 4.6, 3.7)[columns - 1]
    figure = Figure(figsize=(width * columns, 3.3 * rows + 0.6), layout="constrained")
    legend: dict[str, Any] = {}
    for index, (title, content) in enumerate(shown, start=1):
        axes = figure.add_subplot(rows, columns, index)
        axes.set_title(title.replace(" d=", "\nd=", 1) if columns > 1 else title, fontsize=9.5)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        draw(axes, content)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    if len(panels) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(panels)} panels", fontsize=9.5)
    if ESTIMATE_LABEL in legend:
        legend[ESTIMATE_LABEL] = legend.pop(ESTIMATE_LABEL)
    if legend:
        _add_legend(figure, legend, beside=columns == 1)
    return figure


def _add_legend(figure: Figure, handles: dict[str, Any], *, beside: bool) -> None:
    """The figure grows to hold it, so that many decoders do not squeeze the panels."""
    width, height = figure.get_size_inches()
    entry_width = 0.7 + 0.075 * max(map(len, handles))
    entries = [*handles.values()], [*handles]
    if beside:
        figure.set_size_inches(width + entry_width, max(height, 0.22 * len(handles)))
        figure.legend(*entries, loc="outside right center", frameon=False)
    else:
        columns = max(1, int(width / entry_width))
        figure.set_size_inches(width, height + 0.22 * math.ceil(len(handles) / columns))
        figure.legend(*entries, loc="outside lower center", ncols=columns, frameon=False)


def use_log_scale(axes: Axes, which: str) -> None:
    """Call once the data is drawn: a narrow range gets more ticks than a wide one."""
    axis: Axis = getattr(axes, f"{which}axis")
    getattr(axes, f"set_{which}scale")("log")
    axes.autoscale_view()
    low, high = axis.get_view_interval()
    if high / low < 6:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 150 else (1,)))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(ticker.NullFormatter())
