"""What an evaluation counts: one result for each decoder in each setting."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from smd.analysis.statistics.intervals import Z_95, wilson_interval
from smd.analysis.statistics.runs import Runs
from smd.data.files import readable_name


@dataclass(frozen=True)
class Setting:
    """Where some shots came from. Settings of one `source` share fits and plots."""

    source: str
    file: str | None = None
    distance: int | None = None
    p: float | None = None
    basis: str | None = None
    patch: str | None = None
    rounds: int | None = None
    observables: int = 1

    def __post_init__(self) -> None:
        for field_name in "source", "file":
            if (name := getattr(self, field_name)) is not None:
                object.__setattr__(self, field_name, readable_name(name))

    def facts(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def __str__(self) -> str:
        named = {"d": self.distance, "p": self.p, "basis": self.basis, "patch": self.patch}
        named["rounds"] = self.rounds
        parts = [f"{name}={value}" for name, value in named.items() if value is not None]
        return " ".join([self.file or self.source, *parts])


@dataclass
class Result:
    """One decoder on the first `shots` shots of a setting.

    `counts` holds, each summed over those shots:
        reference_failures: failures of the decoder called `reference`.
        shared_failures: shots on which both failed.
        gave_up: shots on which a search hit its limits. They are among the failures.
        seen: shots that the decoder was trained on.
        failures_L0, …: those of each observable, where there are several.
        doubt…, gap…: the histograms of `smd.analysis.statistics.calibration`.

    `seed` is that of sampled shots. `added_cells` are those of columns that a user added to the
    results file, which a rewrite keeps. `qubits` is the size of the circuit, if there is one.
    `release` and `code` name the version of smd and the hash of the code that made it, if known.

    An estimate by splitting has `runs`, and no shots, failures or counts.
    """

    identity: str
    setting: Setting
    decoder: str
    reference: str
    shots: int = 0
    failures: int = 0
    seconds: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    checkpoints: tuple[str, ...] = ()
    seed: int | None = None
    added_cells: dict[str, str] = field(default_factory=dict)
    qubits: int | None = None
    runs: Runs | None = None
    release: str = ""
    code: str = ""

    @property
    def is_estimated(self) -> bool:
        return self.runs is not None

    @property
    def progress(self) -> int:
        """The shots or runs that it holds."""
        return self.shots if self.runs is None else len(self.runs) or self.runs.plain_shots

    @property
    def failures_by_observable(self) -> list[int] | None:
        """None for an estimate, and for a stored result that did not count them."""
        if self.is_estimated or self.setting.observables == 1:
            return None if self.is_estimated else [self.failures]
        counts = [self.counts[f"failures_L{index}"] for index in range(self.setting.observables)]
        return counts if sum(counts) >= self.failures else None

    @property
    def has_rate(self) -> bool:
        return self.shots > 0 if self.runs is None else self.runs.is_known

    @property
    def rate(self) -> float:
        """The logical error rate of a shot."""
        return self.failures / self.shots if self.runs is None else self.runs.rate

    @property
    def interval(self) -> tuple[float, float]:
        return (
            wilson_interval(self.failures, self.shots) if self.runs is None else self.runs.interval
        )

    @property
    def equivalent_counts(self) -> tuple[float, float]:
        """Failures and shots, or those that would give an estimate's rate and precision."""
        if self.runs is None:
            return self.failures, self.shots
        if not self.runs.has_estimate:
            return self.runs.plain_failures, self.runs.plain_shots
        low, high = self.interval
        failures = max(1.0, (2 * Z_95 / max(math.log(high / max(low, 1e-300)), 1e-6)) ** 2)
        return failures, failures / self.rate


def observable_counts(failures: list[int]) -> dict[str, int]:
    """As they stand in a result's `counts`."""
    return {f"failures_L{i}": count for i, count in enumerate(failures) if len(failures) > 1}


def shown_apart(results: list[Result]) -> list[Result]:
    """Stored results for tables, fits and plots, which go by label.

    A later row, as of a retrained checkpoint, takes the place of an earlier one of the same code.
    Rows of other code than their label's last row get a label of their own.
    """
    last_code = {one.decoder: one.code for one in results}

    def label(one: Result) -> str:
        made_by = f"smd {one.release}, code {one.code[:6]}" if one.code else "smd 0.3 or older"
        return one.decoder if one.code == last_code[one.decoder] else f"{one.decoder} ({made_by})"

    latest: dict[tuple[Setting, str, bool], Result] = {}
    for one in results:
        name = label(one)
        reference = name if one.reference == one.decoder else one.reference
        latest[one.setting, name, one.is_estimated] = replace(
            one, decoder=name, reference=reference
        )
    return list(latest.values())


def reference_for(result: Result, results: Iterable[Result]) -> Runs | None:
    """The runs that an estimate's ratio divides by, if both have a rate above zero."""
    if result.runs is None or not result.runs.has_estimate:
        return None
    for other in results:
        is_reference = (other.setting, other.decoder) == (result.setting, result.reference)
        if is_reference and other.runs is not None and other.runs.has_estimate:
            return other.runs
    return None
