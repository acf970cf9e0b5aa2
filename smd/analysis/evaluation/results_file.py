"""Results as a CSV in sinter's format, which is rewritten whole so that no kill can tear it."""

import csv
import glob
import io
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from smd.analysis.statistics.results import Result, Setting
from smd.data.files import StrPath, atomic_path, locked, read_text

FORMAT_VERSION = 1

_COLUMNS = [
    "shots",
    "errors",
    "discards",
    "seconds",
    "decoder",
    "strong_id",
    "json_metadata",
    "custom_counts",
]
# The names that sinter's users expect in metadata.
_SHORT_NAMES = {"distance": "d", "rounds": "r"}
_METADATA_TYPES: dict[str, type | tuple[type, ...]] = {
    "source": str,
    "file": str,
    "distance": int,
    "p": (int, float),
    "basis": str,
    "patch": str,
    "rounds": int,
    "observables": int,
}


def read_results(path: StrPath) -> list[Result]:
    """The results in a file, in its order.

    Rows with one identity count the same shots, so only the longest of them is kept.
    """
    text = read_text(path).strip()
    if not text:
        return []
    header, *rows = _split_cells(path, text)
    columns = [name.lower() for name in header]
    if sorted(filter(None, columns)) != sorted(_COLUMNS):
        raise ValueError(
            f"{path} is not a CSV of results: its columns are not {', '.join(_COLUMNS)}. "
            "Give a file that `smd evaluate` wrote, or a new path."
        )
    results: dict[str, Result] = {}
    for number, cells in enumerate(rows, start=2):
        if not any(cells) or cells == header:
            continue
        try:
            result = _parse_row(dict(zip(columns, cells, strict=True)))
        except (ValueError, TypeError, AttributeError, OverflowError) as error:
            raise ValueError(
                f"Cannot use row {number} of {path}: {error}. Remove the row, or give a new path."
            ) from error
        earlier = results.get(result.identity, result)
        results[result.identity] = max(earlier, result, key=lambda one: one.shots)
    return list(results.values())


def write_results(path: StrPath, results: Iterable[Result]) -> None:
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS)
        writer.writerows(_format_row(result) for result in results if result.shots)


@contextmanager
def exclusive_use(path: StrPath) -> Iterator[None]:
    """Keep a second evaluation from writing to the same file, and clear up after a killed one."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    busy = f"Another evaluation is writing {path}. Wait for it, or give a new path."
    with locked(target.with_name(f".{target.name}.lock"), busy):
        for scratch in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}.partial"):
            scratch.unlink()
        yield


def _split_cells(path: StrPath, text: str) -> list[list[str]]:
    # Spreadsheets of some countries save with another delimiter.
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    try:
        rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV of results: {error}. Give a new path.") from error


def _format_row(result: Result) -> list[object]:
    facts = result.setting.facts()
    metadata = {_SHORT_NAMES.get(name, name): value for name, value in facts.items()}
    if result.seed is not None:
        metadata["seed"] = result.seed
    if result.checkpoints:
        metadata["checkpoints"] = result.checkpoints
    metadata |= {"reference": result.reference, "smd_format": FORMAT_VERSION}
    return [
        result.shots,
        result.failures,
        0,
        f"{result.seconds:.6f}",
        result.decoder,
        result.identity,
        json.dumps(metadata, separators=(",", ":")),
        json.dumps(+result.counts, separators=(",", ":")),
    ]


def _parse_row(row: dict[str, str]) -> Result:
    metadata = json.loads(row["json_metadata"])
    version = metadata.get("smd_format") if isinstance(metadata, dict) else None
    if version is None:
        raise ValueError("`smd evaluate` did not write it")
    if version > FORMAT_VERSION:
        raise ValueError(f"its format {version} needs a newer smd")
    facts = {name: metadata.get(_SHORT_NAMES.get(name, name)) for name in _METADATA_TYPES}
    facts = {name: value for name, value in facts.items() if value is not None}
    counts = json.loads(row["custom_counts"] or "{}")
    checkpoints = metadata.get("checkpoints", [])
    result = Result(
        identity=row["strong_id"],
        setting=Setting(**facts),
        decoder=row["decoder"],
        reference=str(metadata.get("reference")),
        shots=int(row["shots"]),
        failures=int(row["errors"]),
        seconds=float(row["seconds"]),
        counts=Counter({name: int(count) for name, count in counts.items()}),
        checkpoints=tuple(checkpoints),
        seed=metadata.get("seed"),
    )
    if not (
        all(isinstance(value, _METADATA_TYPES[name]) for name, value in facts.items())
        and isinstance(checkpoints, list)
        and all(isinstance(name, str) for name in checkpoints)
        and isinstance(result.seed, int | None)
    ):
        raise ValueError("its metadata is damaged")
    if not (result.decoder and result.decoder.isprintable()) or "\ufffd" in result.decoder:
        raise ValueError("its decoder is not one line of UTF-8 text")
    if result.shots < max(1, result.failures) or result.failures < 0:
        raise ValueError(f"{result.failures} failures in {result.shots} shots is impossible")
    if not 0 <= result.seconds < math.inf:
        raise ValueError(f"a time of {result.seconds} seconds is impossible")
    return result
