"""A picture of one shot: its defects, and the part that each has in the network's answer."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from smd.analysis.evaluation.cases import Case
from smd.analysis.evaluation.contenders import Contender
from smd.data.bits import unpack
from smd.decoders.registry import decoder_class

_CANDIDATES = 512
_IDEAL_DEFECTS = 14
_IDEAL_ROUNDS = 9


def plot_one_shot(cases: list[Case], contenders: list[Contender]) -> Figure | None:
    """By the first contender that explains itself. The shot is picked without its answer."""
    able = [one for one in contenders if hasattr(decoder_class(one.name), "explain")]
    if not able or not cases:
        return None
    case = min(cases, key=lambda one: abs((one.setting.rounds or 0) - _IDEAL_ROUNDS))
    with warnings.catch_warnings(action="ignore"):
        decoder: Any = case.entered(able[0]).build(case.dem())
    events, flips = case.shots(0, min(_CANDIDATES, case.available_shots))
    defects = np.bitwise_count(events).sum(axis=1, dtype=np.int64)
    if not defects.any():
        return None
    # A shot whose observable flipped has more to show.
    index = np.lexsort((abs(defects - _IDEAL_DEFECTS), ~flips.any(axis=1), defects == 0))[0]
    observable = int(flips[index].argmax())
    shot = unpack(events[index], decoder.num_detectors)
    try:
        explanation = decoder.explain(shot)
    except ValueError as error:
        warnings.warn(f"The report has no picture of a shot: {error}", stacklevel=1)
        return None
    chance = decoder.predict_proba(shot[None])[0, observable]

    figure = Figure(figsize=(11, 4), layout="constrained")
    panels = figure.subplots(1, 3, width_ratios=[1, 1.3, 1.3])
    for axes, (across, up) in zip(panels, [(0, 1), (2, 0), (2, 1)], strict=True):
        dots = _draw_view(axes, explanation, observable, across, up)
    figure.colorbar(dots, ax=panels, label="chance that this defect's part flips it", shrink=0.9)
    figure.suptitle(
        f"{able[0].label} on {case.setting}: {defects[index]} defects\n"
        f"Observable {observable} {'flipped' if flips[index, observable] else 'did not flip'}, "
        f"and the decoder gave a flip a probability of {chance:.3f}",
        fontsize=10,
    )
    return figure


def _draw_view(axes: Axes, explanation: Any, observable: int, across: int, up: int) -> Any:
    places = np.asarray(explanation.coordinates)
    if np.isnan(places).any():  # The detectors' numbers stand in for time.
        places = np.outer(explanation.detectors, [0, 0, 1])
    places = places[:, [across, up]]
    shares = np.asarray(explanation.flip_shares)[:, observable]
    chances = np.clip(np.asarray(explanation.pair_probabilities, np.float64), 0, 1)
    likely = chances > 0.02
    pairs = np.asarray(explanation.pairs, np.intp).reshape(-1, 2)[likely]
    colours = [(0.0, 0.3, 0.6, chance) for chance in chances[likely]]
    axes.add_collection(LineCollection(list(places[pairs]), colors=colours, linewidths=2))
    axes.set(xlabel="xyt"[across], ylabel="xyt"[up])
    axes.margins(0.1)
    axes.grid(alpha=0.25)
    axes.locator_params(integer=True)
    # Where defects cover each other in a view, the one that matters most lies on top.
    order = np.argsort(shares)
    x, y = places[order].T
    return axes.scatter(
        x, y, s=90, c=shares[order], cmap="Oranges", vmin=0, vmax=1, ec="k", zorder=3
    )
