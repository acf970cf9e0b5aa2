"""Results combined over rounds, then over patches and bases, then over distances."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

from smd.analysis.statistics import fits
from smd.analysis.statistics.fits import Estimate
from smd.analysis.statistics.intervals import Z_95
from smd.analysis.statistics.results import Result, Setting

_Item = TypeVar("_Item")
_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True)
class Summary:
    """One decoder's error with its 95% interval: per cycle where rounds are known, else per shot.

    `setting` lacks whatever differs between `parts`. `note` says if a fit had to be replaced.
    """

    setting: Setting
    decoder: str
    error: Estimate
    interval: tuple[float, float]
    parts: tuple[Result, ...]
    note: str = ""

    @property
    def per_cycle(self) -> bool:
        return self.parts[0].setting.rounds is not None

    @property
    def is_estimated(self) -> bool:
        return self.parts[0].is_estimated

    @property
    def total(self) -> Result:
        """The counts summed over the parts."""
        counts: Counter[str] = Counter()
        for part in self.parts:
            counts.update(part.counts)
        return replace(
            self.parts[0],
            setting=self.setting,
            shots=sum(part.shots for part in self.parts),
            failures=sum(part.failures for part in self.parts),
            seconds=sum(part.seconds for part in self.parts),
            counts=counts,
            checkpoints=checkpoints_of(self.parts),
        )


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def checkpoints_of(results: Iterable[Result]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for result in results for name in result.checkpoints))


def summary_of(result: Result) -> Summary:
    setting = result.setting
    value, low, high = (
        fits.error_per_cycle(rate, setting.rounds or 1, setting.observables)
        for rate in (result.rate, *result.interval)
    )
    error = Estimate(value, (high - low) / (2 * Z_95))
    return Summary(setting, result.decoder, error, (low, high), (result,))


def over_rounds(results: list[Result]) -> list[Summary]:
    """A fit for each series over rounds, or failing that, its most precise run."""
    summaries: list[Summary] = []
    for (setting, decoder, *_), series in grouped(
        (one for one in results if one.has_rate),
        lambda one: (
            replace(one.setting, rounds=None, file=None),
            one.decoder,
            one.reference,
            one.is_estimated,
        ),
    ).items():
        rounds = {one.setting.rounds for one in series}
        if len(series) == 1 or None in rounds or len(rounds) < len(series):
            summaries += map(summary_of, series)
            continue
        used = [one for one in series if (one.setting.rounds or 0) >= fits.MIN_FIT_ROUNDS]
        fit = fits.fit_error_per_cycle(
            [one.setting.rounds or 0 for one in used],
            [one.equivalent_counts[0] for one in used],
            [one.equivalent_counts[1] for one in used],
            setting.observables,
        )
        if fit is None or fit.value <= 0:
            parts = tuple(used or series)
            best = min(map(summary_of, parts), key=lambda one: one.error.standard_error)
            note = f"no fit: from {best.setting.rounds} rounds"
            summaries.append(replace(best, setting=setting, parts=parts, note=note))
        else:
            summaries.append(Summary(setting, decoder, fit, _normal_interval(fit), tuple(used)))
    return summaries


def over_patches(summaries: list[Summary]) -> list[Summary]:
    """The mean over patches and bases, for the decoders that ran on all of them."""
    means = []
    for group in grouped(
        summaries, lambda one: (_without_place(one.setting), one.per_cycle, one.is_estimated)
    ).values():
        places = sorted({_place(one) for one in group})
        if len(places) == 1:
            means += group
            continue
        for decoder, members in grouped(group, lambda one: one.decoder).items():
            references = {one.parts[0].reference for one in members}
            if sorted(map(_place, members)) == places and len(references) == 1:
                means.append(_mean(decoder, members))
    return means


def over_distances(means: list[Summary]) -> dict[tuple[Setting, str], list[Summary]]:
    """Each decoder's errors per cycle that are above zero, in settings alike but for distance."""
    return grouped(
        (one for one in means if one.setting.distance and one.per_cycle and one.error.value > 0),
        lambda one: (replace(_without_place(one.setting), distance=None), one.decoder),
    )


def suppression_factors(means: list[Summary]) -> list[tuple[Setting, str, list[int], Estimate]]:
    """Λ for each decoder that has failures at two distances or more, with those distances."""
    factors = []
    for (setting, decoder), series in over_distances(means).items():
        distances = [one.setting.distance or 0 for one in series]
        if factor := fits.fit_suppression(distances, [one.error for one in series]):
            factors.append((setting, decoder, sorted(set(distances)), factor))
    return factors


def _mean(decoder: str, members: list[Summary]) -> Summary:
    mean = fits.mean_estimate([one.error for one in members])
    interval = _normal_interval(mean)
    if interval[0] == 0:
        # Too few failures for a normal interval, so take the wider mean of the members' bounds.
        interval = 0.0, sum(one.interval[1] for one in members) / len(members)
    parts = tuple(part for one in members for part in one.parts)
    note = "not all fitted" * any(one.note for one in members)
    return Summary(_without_place(members[0].setting), decoder, mean, interval, parts, note)


def _place(summary: Summary) -> tuple[str, str]:
    return summary.setting.basis or "", summary.setting.patch or ""


def _without_place(setting: Setting) -> Setting:
    return replace(setting, basis=None, patch=None, rounds=None, file=None)


def _normal_interval(estimate: Estimate) -> tuple[float, float]:
    margin = Z_95 * estimate.standard_error
    return max(0.0, estimate.value - margin), max(0.0, estimate.value + margin)
