"""One HTML file that holds the tables and plots, with no script and no outside resource."""

import base64
import io
from collections.abc import Iterator
from html import escape
from pathlib import Path

import matplotlib
import stim
from matplotlib.figure import Figure

from smd.analysis.evaluation.cases import Case
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.report.confidence_plots import plot_discarding, plot_reliability
from smd.analysis.report.footprint_plot import plot_footprint
from smd.analysis.report.learning_plots import plot_against_training, plot_training_logs
from smd.analysis.report.panels import SETTINGS, styles_for
from smd.analysis.report.rate_plots import (
    plot_against,
    plot_against_rounds,
    plot_against_time,
    plot_threshold,
)
from smd.analysis.report.shot_plot import plot_one_shot
from smd.analysis.report.tables import BY_OBSERVABLE, Table, tables_of
from smd.analysis.statistics.footprints import DEFAULT_TARGET_RATE
from smd.analysis.statistics.results import Result
from smd.analysis.statistics.summaries import checkpoints_of, over_patches, over_rounds
from smd.data.files import StrPath, atomic_path
from smd.version import __version__

STYLE = """<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .3rem }
p { max-width: 50rem; color: #444; margin: .3rem 0 .8rem }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem; color: #444 }
dd { margin: 0; overflow-wrap: anywhere }
img { max-width: 100% }
details { overflow-x: auto }
summary { cursor: pointer; margin: 1.8rem 0 .4rem }
summary h2 { display: inline }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: right; white-space: nowrap }
th:first-child { text-align: left; white-space: normal; overflow-wrap: break-word }
th[scope=row] { font-weight: normal; max-width: 22rem }
thead th { border-bottom: 2px solid #888 }
th[scope=rowgroup] { background: #eef1f4 }
tbody tr:hover { background: #fff6e0 }
.warning { color: #a00; font-weight: bold }
</style>
"""
_HEAD = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Decoder evaluation</title>
{STYLE}<h1>Decoder evaluation</h1>
<p>A shot fails if any observable is wrong or the decoder gave up. Brackets, bars and bands are 95%
intervals. A hollow triangle is an upper bound, where nothing failed.</p>
"""
_ON_COUNTS = "<p>Within a setting, counts are of the same shots, and their ratios are paired.</p>"
_ON_ESTIMATES = (
    "<p>Rates that are marked as estimates, and ringed points, come from splitting and were not "
    "counted. Their intervals come from independent runs, and their ratios are not paired.</p>"
)
_SEEN_WARNING = (
    '<p class="warning">Some of these shots trained the decoder that they score, which flatters '
    "it. The column TRAINED ON counts them.</p>"
)
_MAX_OPEN_ROWS = 60


def write_report(
    path: StrPath,
    results: list[Result],
    *,
    cases: list[Case],
    contenders: list[Contender],
    command: str,
    target_rate: float = DEFAULT_TARGET_RATE,
) -> None:
    """`cases` and `contenders` serve the picture of one shot, and may be empty."""
    kinds, tables = {one.is_estimated for one in results}, tables_of(results, target_rate)
    count = len(kinds) + any(table.title == BY_OBSERVABLE for table in tables)
    details, overviews = tables[:count], tables[count:]
    parts = [_HEAD, _ON_COUNTS * (False in kinds), _ON_ESTIMATES * (True in kinds)]
    parts.append(_origin_html(results, command))
    parts.append(_SEEN_WARNING * any(result.counts["seen"] for result in results))
    parts += map(table_html, overviews[::-1] or details)
    with matplotlib.rc_context(SETTINGS):
        for title, caption, figure in _figures(results, cases, contenders, target_rate):
            if figure is not None:
                parts.append(f"<h2>{title}</h2><p>{caption}</p>{image_html(figure, title)}")
    if overviews:
        parts += map(table_html, details)
    with atomic_path(path) as scratch:
        scratch.write_text("\n".join(parts) + "\n</html>\n", encoding="utf-8", errors="replace")


def write_speed_plot(path: StrPath, results: list[Result]) -> None:
    """The report's plot of accuracy against time, in the format of the path's suffix."""
    with matplotlib.rc_context(SETTINGS):
        styles = styles_for(result.decoder for result in results)
        figure = plot_against_time(over_patches(over_rounds(results)), styles)
        if figure is None:
            raise ValueError("These results hold no decoding times. Evaluate a decoder first.")
        _save(figure, path)


def write_threshold_plot(path: StrPath, results: list[Result]) -> None:
    with matplotlib.rc_context(SETTINGS):
        figure = plot_threshold(over_patches(over_rounds(results)))
        if figure is None:
            raise ValueError(
                "A threshold plot needs results at two distances and two error rates. "
                "Give more values of --distance and --p."
            )
        _save(figure, path)


def write_footprint_plot(path: StrPath, results: list[Result], target_rate: float) -> None:
    with matplotlib.rc_context(SETTINGS):
        styles = styles_for(result.decoder for result in results)
        figure = plot_footprint(over_patches(over_rounds(results)), styles, target_rate)
        if figure is None:
            raise ValueError(
                "A footprint needs a rate that clearly falls over two distances or more, with "
                "known p and rounds. Give more values of --distance, or a lower --p."
            )
        _save(figure, path)


def _save(figure: Figure, path: StrPath) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=160)


def _origin_html(results: list[Result], command: str) -> str:
    """What it takes to get these results again."""
    seeds = sorted({result.seed for result in results if result.seed is not None})
    facts = {
        "Command": command,
        "Seed": ", ".join(map(str, seeds)),
        "Checkpoints": ", ".join(checkpoints_of(results)),
        "Version": f"smd {__version__}, stim {stim.__version__}",
    }
    items = [f"<dt>{name}<dd><code>{escape(text)}</code>" for name, text in facts.items() if text]
    return f"<dl>{''.join(items)}</dl>"


def _figures(
    results: list[Result], cases: list[Case], contenders: list[Contender], target_rate: float
) -> Iterator[tuple[str, str, Figure | None]]:
    styles = styles_for(result.decoder for result in results)
    means = over_patches(over_rounds(results))
    averaged = (
        "Errors are fitted over rounds and averaged over patches and bases, where those vary."
    )
    yield (
        "Accuracy against time",
        "Lower and further left is better. Time is CPU time in batches, or wall time on a GPU. "
        f"A dashed line is a published decoder, whose time is unknown. {averaged}",
        plot_against_time(means, styles),
    )
    yield "Error against p", averaged, plot_against("p", means, styles)
    yield (
        "Threshold",
        "Every distance on one pair of axes. To the left of where the curves cross, a larger code "
        "fails less often.",
        plot_threshold(means),
    )
    yield "Error against distance", averaged, plot_against("distance", means, styles)
    if any(result.is_estimated for result in results):
        yield (
            "Footprint",
            f"The size at which d rounds fail at a rate of {target_rate:g}, from a line through "
            "the three largest distances. An error floor beyond them would not show.",
            plot_footprint(means, styles, target_rate),
        )
    yield (
        "Error against rounds",
        "The share of shots that failed.",
        plot_against_rounds(results, styles),
    )
    yield (
        "Calibration",
        "Shots are binned by the decoder's own chance of being wrong. On the dotted line, that "
        "chance is right. The expected calibration error is the mean gap, weighted by shots.",
        plot_reliability(means, styles),
    )
    yield (
        "Discarding doubtful shots",
        "The logical error rate that is left after post-selecting on the complementary gap, or on "
        "the decoder's own probability where no gaps were taken.",
        plot_discarding(means, styles),
    )
    yield (
        "Learning curves",
        "From the logs beside each checkpoint, on the run's own validation shots. Dashed lines are "
        "its baselines on those shots. Runs on different circuits do not compare.",
        plot_training_logs(results),
    )
    yield (
        "Error against training",
        "Checkpoints of one folder, on this evaluation's shots. Core hours include warm starts. "
        "Dashed lines are the other decoders.",
        plot_against_training(results),
    )
    yield (
        "One shot",
        "Three views of one shot's defects. The answer is the parity of the defects' parts, so "
        "two dark defects cancel. A line joins two defects, as strongly as the network pairs them. "
        "Of an ensemble, this shows the first member.",
        plot_one_shot(cases, contenders),
    )


def image_html(figure: Figure, title: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    source = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="Plot: {title}" src="data:image/svg+xml;base64,{source}">'


def table_html(table: Table) -> str:
    first, *others = columns = table.columns
    header = "".join(f"<th scope=col>{escape(name)}</th>" for name in columns)
    is_short = sum(map(len, table.sections.values())) <= _MAX_OPEN_ROWS
    lines = [
        f"<details{' open' * is_short}><summary><h2>{escape(table.title)}</h2></summary><table>",
        f"<thead><tr>{header}</tr></thead>",
    ]
    for heading, rows in table.sections.items():
        lines.append(
            f"<tbody><tr><th scope=rowgroup colspan={len(columns)}>{escape(heading)}</th></tr>"
        )
        for row in rows:
            cells = "".join(f"<td>{escape(row.get(name, ''))}</td>" for name in others)
            lines.append(f"<tr><th scope=row>{escape(row[first])}</th>{cells}</tr>")
        lines.append("</tbody>")
    return "\n".join([*lines, "</table></details>"])
