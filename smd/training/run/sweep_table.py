"""The table that ends a sweep."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import OmegaConf

from smd.analysis.report.tables import Table
from smd.analysis.statistics.intervals import wilson_interval
from smd.model.checkpoint import Checkpoint
from smd.training.run.run_folder import CONFIG_FILE
from smd.training.run.supervisor import BEST_FILE, VALIDATION_RESULT
from smd.training.sweep_guard import SWEEP_FILE

OVERRIDES_FILE = "overrides.txt"


def own_overrides(words: Sequence[str], sweep: Path) -> str:
    """Those that tell a run from the others of its sweep."""
    record = OmegaConf.load(sweep / SWEEP_FILE)
    shared = {one.get_key_element() for one in _parsed(record) if not one.is_sweep_override()}
    return " ".join(word for word in words if word.partition("=")[0] not in shared)


def _parsed(record: Any) -> list[Override]:
    words: Any = OmegaConf.to_container(record.hydra.overrides.task)
    return OverridesParser.create().parse_overrides(words)


def record_run(folder: Path, overrides: str, *, finished: bool) -> None:
    if (folder / CONFIG_FILE).exists():  # A run that never started leaves no trace.
        text = f"{overrides}\n{'finished' if finished else 'stopped'}\n"
        (folder / OVERRIDES_FILE).write_text(text, encoding="utf-8")


def sweep_table(folder: Path) -> Table | None:
    runs = [path.parent for path in folder.rglob(OVERRIDES_FILE)]
    runs.sort(key=lambda run: (len(str(run)), run))
    title = (
        f"Logical error rates of the runs in {shlex.quote(str(folder))}, in validation.\n"
        "Those shots also picked each run's weights, so score the winner with smd evaluate."
    )
    return Table(title, {"": [_row(folder, run) for run in runs]}) if runs else None


def _row(sweep: Path, run: Path) -> dict[str, str]:
    *overrides, outcome = (run / OVERRIDES_FILE).read_text(encoding="utf-8").splitlines()
    row = {"run and overrides": " ".join([str(run.relative_to(sweep)), *overrides])}
    best = run / BEST_FILE
    recipe = Checkpoint.load(best).provenance.recipes[-1] if best.exists() else {}
    if result := recipe.get(VALIDATION_RESULT):
        shots, rate = result["shots"], result["errors"]["network"]
        low, high = wilson_interval(round(rate * shots), shots)
        row |= {"shots": f"{shots:,}", "network": f"{rate:.3%}", "95%": f"{low:.3%} to {high:.3%}"}
        row |= {name: f"{one:.3%}" for name, one in result["errors"].items()}
    return row | {"note": "" if outcome == "finished" else outcome}
