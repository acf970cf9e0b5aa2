"""Results as a CSV in sinter's format, which is rewritten whole so that no kill can tear it."""

import csv
import glob
import io
import json
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

from smd.analysis.evaluation.spreadsheet_numbers import decimal_marks, read_count, read_number
from smd.analysis.evaluation.stored_runs import runs_as_json, runs_from_json
from smd.analysis.statistics.results import Result, Setting
from smd.data.files import StrPath, atomic_path, locked, read_text

# Version 2 is that of estimates. Counts are still written as version 1, which every release reads.
FORMAT_VERSION = 2

_MAX_OBSERVABLES = 1 << 24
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
    # Spreadsheets of some countries save with another delimiter.
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    header, *lines = _split_cells(path, text, delimiter)
    columns = _column_names(path, header, width=max(map(len, [header, *lines])))
    rows = {
        number: dict(zip_longest(columns, cells, fillvalue=""))
        for number, cells in enumerate(lines, start=2)
        if any(cells) and cells != header
    }
    counts = [row[name] for row in rows.values() for name in ("shots", "errors")]
    marks = decimal_marks(counts, [row["seconds"] for row in rows.values()], delimiter=delimiter)
    results: dict[str, Result] = {}
    for number, row in rows.items():
        try:
            result = _parse_row(row, marks)
        except ValueError as error:
            raise ValueError(
                f"Cannot use row {number} of {path}: {error}. Remove the row, or give a new path."
            ) from error
        earlier = results.get(result.identity, result)
        results[result.identity] = max(earlier, result, key=lambda one: one.progress)
    return list(results.values())


def write_results(path: StrPath, results: Iterable[Result]) -> None:
    kept = [result for result in results if result.progress]
    added = list(dict.fromkeys(name for result in kept for name in result.added_cells))
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS + added)
        for result in kept:
            writer.writerow(_format_row(result) + [result.added_cells.get(name) for name in added])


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


def _split_cells(path: StrPath, text: str, delimiter: str) -> list[list[str]]:
    try:
        # An estimate's failing shots can fill more than the 128 kB that csv allows a cell.
        csv.field_size_limit(max(csv.field_size_limit(), len(text)))
        rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV of results: {error}. Give a new path.") from error


def _column_names(path: StrPath, header: list[str], *, width: int) -> list[str]:
    """Ours in lower case, and a distinct name for each column that a user added."""
    ours = [name.lower() for name in header]
    for name in _COLUMNS:
        if ours.count(name) != 1:
            raise ValueError(
                f"{path} is not a CSV of results: its first row needs one column {name!r}, and has "
                f"{ours.count(name)}. Give a file that `smd evaluate` wrote, or a new path."
            )
    names: dict[str, None] = {}
    for number, name in enumerate([*header, *[""] * (width - len(header))], start=1):
        name = name.lower() if name.lower() in _COLUMNS else name or f"column {number}"
        while name in names:
            name += f" {number}"
        names[name] = None
    return list(names)


def _format_row(result: Result) -> list[object]:
    facts = result.setting.facts()
    metadata = {_SHORT_NAMES.get(name, name): value for name, value in facts.items()}
    if result.seed is not None:
        metadata["seed"] = result.seed
    if result.checkpoints:
        metadata["checkpoints"] = result.checkpoints
    if result.qubits:
        metadata["qubits"] = result.qubits
    if result.code:
        metadata |= {"smd_version": result.release, "code": result.code}
    metadata |= {"reference": result.reference, "smd_format": 1}
    if result.runs is not None:
        # Its shots and errors are 0, so sinter can take nothing in it for a count.
        metadata |= {"smd_format": 2, "method": "splitting", "estimate": runs_as_json(result.runs)}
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


def _parse_row(row: dict[str, str], marks: str) -> Result:
    metadata = _json_cell(row, "json_metadata")
    version = metadata.get("smd_format")
    if version is None:
        raise ValueError("`smd evaluate` did not write it")
    is_other_method = version == 2 and metadata.get("method") != "splitting"
    if not isinstance(version, int) or version > FORMAT_VERSION or is_other_method:
        raise ValueError(f"its format {version!r} needs a newer smd")
    stored = {name: metadata.get(_SHORT_NAMES.get(name, name)) for name in _METADATA_TYPES}
    facts = {name: value for name, value in stored.items() if value is not None}
    counts = _json_cell(row, "custom_counts")
    checkpoints, seed = metadata.get("checkpoints", []), metadata.get("seed")
    qubits = metadata.get("qubits")
    release, code = metadata.get("smd_version", ""), metadata.get("code", "")
    if not (
        all(isinstance(value, _METADATA_TYPES[name]) for name, value in facts.items())
        and "source" in facts
        and isinstance(checkpoints, list)
        and all(isinstance(name, str) for name in checkpoints)
        and isinstance(seed, int | None)
        and all(isinstance(text, str) and text.isprintable() for text in (release, code))
        and 0 <= facts.get("observables", 1) <= _MAX_OBSERVABLES
        and (qubits is None or (isinstance(qubits, int) and 0 < qubits < 1 << 62))
    ):
        raise ValueError("its metadata is damaged")
    if not all(isinstance(count, int) and count >= 0 for count in counts.values()):
        raise ValueError("its custom_counts are not all whole numbers")
    result = Result(
        identity=row["strong_id"],
        setting=Setting(**facts),
        decoder=row["decoder"],
        reference=str(metadata.get("reference")),
        shots=read_count("shots", row["shots"], marks),
        failures=read_count("errors", row["errors"], marks),
        seconds=float(read_number("seconds", row["seconds"], marks)),
        counts=Counter(counts),
        checkpoints=tuple(checkpoints),
        seed=seed,
        added_cells={name: cell for name, cell in row.items() if cell and name not in _COLUMNS},
        qubits=qubits,
        runs=runs_from_json(metadata.get("estimate")) if version == 2 else None,
        release=release,
        code=code,
    )
    if not result.identity:
        raise ValueError("its strong_id is empty")
    if not (result.decoder and result.decoder.isprintable()) or "\ufffd" in result.decoder:
        raise ValueError("its decoder is not one line of UTF-8 text")
    if result.is_estimated:
        if result.shots or result.failures:
            raise ValueError("it is an estimate, so its shots and errors must be 0")
    elif result.shots < max(1, result.failures) or result.failures < 0:
        raise ValueError(f"{result.failures} failures in {result.shots} shots is impossible")
    if result.seconds < 0:
        raise ValueError(f"a time of {result.seconds} seconds is impossible")
    return result


def _json_cell(row: dict[str, str], column: str) -> dict[str, Any]:
    try:
        value = json.loads(row[column] or "{}")
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise ValueError(f"its {column} cell is not the JSON that `smd evaluate` wrote")
    return value
