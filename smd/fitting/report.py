"""What a fit found besides its model, as numbers, as text and as a plot."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from smd.data.files import StrPath, atomic_path
from smd.extras import require

PLOT_FORMATS = ("png", "svg", "pdf")
_BLOCKS, _LEAST_BLOCK = 200, 20


@dataclass(frozen=True, eq=False)
class FitReport:
    """How a device's noise level varied, and how its fitted model did on held-out shots.

    `str(report)` says that in a few lines.

    Attributes:
        level_spread: The standard deviation over shots of the noise level, a factor of mean 1 on
            all error rates. It is 0 if the shots show no variation.
        levels: (shots,) the level that each shot's number of detection events suggests. Each is
            rough: average them over neighbouring shots.
        model_level: The level of the returned model. It leans toward the noisy shots, since the
            logical errors come from them.
        held_out: The number of held-out shots that were decoded. It is 0 with no observable flips.
        decoder: The decoder of those shots, or None.
        logical_errors: Their logical errors for each model that was tried, by its share of the
            way from the start (0.0) to the fit (1.0).
        kept: That share for the returned model.
        from_corrections: Whether the rates are those of the cascade's corrections, as no
            independent errors explain the shots.
        inverted_qubits: The circuit's qubits that read inverted in most shots.

    Examples:
        >>> import smd
        >>> circuit = smd.memory_circuit(distance=3, rounds=5, p=0.003)
        >>> shots = smd.sample_device(circuit, smd.DeviceNoise(drift=0.5), 5000, seed=0).shots
        >>> dem, report = smd.fit_error_model(circuit, shots, return_report=True)
        >>> 0.4 < report.level_spread < 0.7
        True
    """

    level_spread: float
    levels: NDArray[np.float64] = field(repr=False)
    model_level: float = 1.0
    held_out: int = 0
    decoder: str | None = None
    logical_errors: dict[float, int] = field(default_factory=dict)
    kept: float = 1.0
    from_corrections: bool = False
    inverted_qubits: tuple[int, ...] = ()

    def __str__(self) -> str:
        lines = ["The noise level is steady."]
        if self.level_spread:
            apart = self.levels - self.levels.mean()
            slow = np.clip(np.mean(apart[1:] * apart[:-1]) / self.level_spread**2, 0, 1)
            lines = [
                f"The noise level varies between shots by {self.level_spread:.0%} of its mean. "
                f"Successive shots share {slow:.0%} of that variance. "
                f"The model is for {self.model_level:.2f} times the mean."
            ]
        if self.from_corrections:
            lines.append("Independent errors do not explain the shots, so corrections were fitted.")
        if errors := self.logical_errors:
            lines.append(
                f"Logical errors of `{self.decoder}` in {self.held_out:,} held-out shots: "
                f"{errors[1.0]:,} on the fit, and {errors[0.0]:,} on its start."
            )
        if self.kept < 1:
            lines.append(
                f"The model goes {self.kept:.0%} of the way from the start to the fit, "
                f"which gave {errors[self.kept]:,}."
            )
        return "\n".join(lines)

    def plot(self, path: StrPath) -> None:
        """Plot the noise level against the order of the shots. It needs the "report" extra.

        Args:
            path: A .png, .svg or .pdf file.

        Examples:
            >>> import numpy, smd, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     smd.FitReport(0.0, numpy.ones(100)).plot(f"{folder}/levels.svg")
        """
        ending = checked_plot_format(path)
        from matplotlib.figure import Figure

        count = max(1, min(_BLOCKS, len(self.levels) // _LEAST_BLOCK))
        blocks = np.array_split(self.levels, count)
        edges = np.cumsum([0, *map(len, blocks)])
        means = np.array([block.mean() for block in blocks])
        margins = np.array([1.96 * block.std() / np.sqrt(len(block)) for block in blocks])
        figure = Figure(figsize=(7, 3), layout="constrained")
        axes = figure.add_subplot(xlabel="shot", ylabel="noise level (mean 1)")
        band = {"baseline": means - margins, "fill": True, "alpha": 0.25}
        axes.stairs(means + margins, edges, color="#0072b2", label="95% interval", **band)
        axes.stairs(means, edges, baseline=None, color="#0072b2", label=f"{edges[1]:,} shots' mean")
        axes.axhline(1, color="grey", linewidth=0.8)
        axes.set(xlim=(0, edges[-1]), ylim=(0, 1.1 * (means + margins).max() or 1))
        axes.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside upper right", ncols=2, frameon=False)
        with atomic_path(path) as scratch:
            figure.savefig(scratch, format=ending, dpi=130)


def checked_plot_format(path: StrPath) -> str:
    if (ending := Path(path).suffix[1:].lower()) not in PLOT_FORMATS:
        raise ValueError(f"Give the plot {path} one of the endings {', '.join(PLOT_FORMATS)}.")
    require("matplotlib", extra="report")
    return ending
