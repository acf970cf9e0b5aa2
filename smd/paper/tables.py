"""Our figures beside the paper's: a column for each decoder, and a few rows for each cell."""

from collections.abc import Iterable
from dataclasses import dataclass

from smd.analysis.report.tables import Table
from smd.analysis.statistics.fits import error_per_cycle
from smd.analysis.statistics.intervals import paired_ratio_interval
from smd.analysis.statistics.summaries import Summary, over_patches
from smd.paper import published
from smd.paper.measuring import Measured
from smd.paper.published import ENSEMBLE, GENERAL, MATCHING, SMD, Point
from smd.paper.studies import Study

NO_WEIGHTS = "no weights"
_NETWORKS = SMD, ENSEMBLE, GENERAL


@dataclass(frozen=True)
class Interval:
    value: float
    low: float
    high: float


def rate_of(summary: Summary, per_round: bool) -> Interval:
    if per_round:
        return Interval(summary.error.value, *summary.interval)
    return Interval(summary.total.rate, *summary.total.interval)


def ratio_of(summary: Summary, per_round: bool) -> Interval | None:
    """To matching on the same shots, or None where that never failed."""
    total = summary.total
    if not (theirs := total.counts["reference_failures"]):
        return None
    bounds = paired_ratio_interval(total.failures, theirs, total.counts["shared_failures"])
    ratios = [total.failures / theirs, *bounds]
    if per_round and (rounds := summary.setting.rounds):
        rate = theirs / total.shots
        base = error_per_cycle(rate, rounds)
        ratios = [error_per_cycle(min(1.0, ratio * rate), rounds) / base for ratio in ratios]
    return Interval(*ratios)


def microseconds_of(summary: Summary) -> float:
    return 1e6 * summary.total.seconds / summary.total.shots


def comparison_table(title: str, study: Study, measured: list[Measured]) -> Table:
    found = dict.fromkeys(name for one in measured for name in one.summaries)
    wanted = {SMD, *study.peers, *found}
    columns = [name for name in found if name not in _NETWORKS]
    columns += [name for name in _NETWORKS if name in wanted]
    sections = {}
    for one in measured:
        weights = ", ".join(one.cell.checkpoints)
        heading = one.cell.heading + f"; {SMD} is {weights}" * bool(weights)
        sections[heading] = _rows(study, columns, one.summaries, one.cell.point)
    on_device = (
        summary for one in measured if not one.cell.point for summary in one.summaries.values()
    )
    means: dict[str, dict[str, Summary]] = {}
    for mean in over_patches(list(on_device)):
        if mean.setting.basis is None:
            means.setdefault(f"{mean.setting}: the mean of all patches", {})[mean.decoder] = mean
    sections |= {heading: _rows(study, columns, row, None) for heading, row in means.items()}
    return Table(title, sections)


def missing_weights(measured: Iterable[Measured]) -> list[str]:
    """The command that trains each checkpoint that a cell lacks."""
    cells = (one.cell for one in measured if not one.cell.checkpoints)
    return list(dict.fromkeys(cell.training_command for cell in cells))


def _rows(
    study: Study, columns: list[str], summaries: dict[str, Summary], point: Point | None
) -> list[dict[str, str]]:
    def row(label: str, cells: dict[str, str]) -> dict[str, str]:
        return {"": label} | {name: cells.get(name, "") for name in columns}

    def papers(numbers: published.Numbers, form: str) -> dict[str, str]:
        cells = {name: format(x, form) for (where, name), x in numbers.items() if where == point}
        return row("  the paper", cells)

    def with_intervals(label: str, values: dict[str, Interval], form: str) -> list[dict[str, str]]:
        bounds = {name: f"{x.low:{form}} to {x.high:{form}}" for name, x in values.items()}
        cells = {name: format(x.value, form) for name, x in values.items()}
        return [row(label, cells), row("  95% interval", bounds)]

    counts = dict.fromkeys(set(columns) & set(_NETWORKS), NO_WEIGHTS) | {
        name: f"{one.total.failures:,} in {one.total.shots:,}" for name, one in summaries.items()
    }
    rates = {name: rate_of(one, study.per_round) for name, one in summaries.items()}
    ratios = {
        name: ratio
        for name, one in summaries.items()
        if name != MATCHING and (ratio := ratio_of(one, study.per_round))
    }
    their_ratios = published.RATIOS_PER_ROUND if study.per_round else published.RATIOS_PER_SHOT
    rows = [
        row("logical errors", counts),
        *with_intervals(f"rate per {'round' if study.per_round else 'shot'}", rates, ".3g"),
        papers({} if study.per_round else published.RATES_PER_SHOT, ".3g"),
        *with_intervals("ratio to matching", ratios, ".2f"),
        papers({key: x for key, x in their_ratios.items() if key[1] != MATCHING}, ".2f"),
    ]
    if study.axis == "time":
        times = {name: f"{microseconds_of(one):,.1f}" for name, one in summaries.items()}
        rows += [row("µs a shot", times), papers(published.MICROSECONDS, ",g")]
    return [one for one in rows if any(one[name] for name in columns)]
