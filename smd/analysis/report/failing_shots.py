"""The smallest failing sets of errors, saved as shots in stim's `dets` format."""

import re
from pathlib import Path

from smd.analysis.statistics.results import Result
from smd.data.files import StrPath, atomic_path, check_writable

_LONGEST_NAME = 180


def check_folder(folder: StrPath) -> None:
    path = Path(folder)
    if path.exists() and not path.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder for the failing shots.")
    check_writable(path / "shots.dets" if path.exists() else path)


def write_failing_shots(folder: StrPath, results: list[Result]) -> None:
    """A file for each estimate. The end of its name comes from the model, decoder and seed."""
    Path(folder).mkdir(exist_ok=True)
    for result in results:
        if result.runs is None or not result.runs.smallest:
            continue
        name = _plain(f"{result.setting} {result.decoder}")[-_LONGEST_NAME:].lstrip("._-")
        lines = [
            ["shot", *(f"D{at}" for at in one.detectors), *(f"L{at}" for at in one.observables)]
            for one in result.runs.smallest
        ]
        with atomic_path(Path(folder, f"{name}_{_plain(result.identity)[:8]}.dets")) as scratch:
            scratch.write_text("".join(" ".join(line) + "\n" for line in lines), encoding="ascii")


def _plain(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9=.-]+", "_", text)
