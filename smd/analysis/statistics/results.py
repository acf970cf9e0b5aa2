"""What an evaluation counts: one result for each decoder in each setting."""

from collections import Counter
from dataclasses import dataclass, field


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
        doubt…: the histogram of `smd.analysis.statistics.calibration`.

    `seed` is that of sampled shots. `added_cells` are those of columns that a user added to the
    results file, which a rewrite keeps.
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
