import csv
import errno
import resource
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from smd.analysis.evaluation.results_file import read_results, write_results
from smd.data.files import atomic_path

SAMPLE = Path(__file__).parent / "samples" / "results_v1.csv"


def saved_again(folder, delimiter=",", **cells):
    rows = [row | cells for row in csv.DictReader(SAMPLE.read_text().splitlines())]
    with open(folder / "a.csv", "w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, sorted(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    return folder / "a.csv"


@pytest.mark.parametrize(
    ("delimiter", "shots", "seconds"),
    [
        (",", "1000.0", "0.002"),
        (",", "1,000", "2E-03"),
        (",", "1,000.00", ".002"),
        (",", "1.000E+03", "0.002"),
        (";", "1.000", "0,002"),
        (";", "1\u00a0000,0", "0,002"),
        ("\t", "1'000", "0.002"),
    ],
)
def test_numbers_as_spreadsheets_save_them(tmp_path, delimiter, shots, seconds):
    path = saved_again(tmp_path, delimiter, shots=shots, seconds=seconds)
    assert read_results(path) == [replace(one, seconds=0.002) for one in read_results(SAMPLE)]


@pytest.mark.parametrize(
    ("cause", "cells"),
    [
        ("ambiguous", {"shots": "100.000", "seconds": "2"}),
        ("may be rounded", {"shots": "1.2E+06"}),
        ("not a whole number", {"shots": "1000.5"}),
        ("not a number", {"errors": ""}),
        ("not a number", {"errors": "#REF!"}),
        ("not the JSON", {"json_metadata": "[" * 100_000}),
        ("whole numbers", {"custom_counts": '{"seen": Infinity}'}),
    ],
)
def test_cells_that_cannot_be_trusted(tmp_path, cause, cells):
    with pytest.raises(ValueError, match=f"row 2 of .*a.csv: .*{cause}"):
        read_results(saved_again(tmp_path, ";", **cells))


def test_added_columns_survive_a_rewrite(tmp_path):
    path = saved_again(tmp_path, Notes='first, "good" run', **{"": "7"})
    first, second = read_results(path)
    assert first.added_cells == {"column 1": "7", "Notes": 'first, "good" run'}
    results = [replace(first, added_cells={}), second]
    write_results(path, results)
    assert read_results(path) == results


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("a.csv", "evaluate --decoder matching --distance 3 --p 0.01 --max_shots 9 --csv a.csv"),
        ("stdout", "circuit --distance 3 --p 0.01"),
    ],
)
def test_a_failed_write_names_the_file(tmp_path, name, command):
    with open(tmp_path / "stdout", "wb") as stdout:
        process = subprocess.run(
            [sys.executable, "-B", "-m", "smd", *command.split()],
            cwd=tmp_path,
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        )
    assert process.returncode and "Traceback" not in process.stderr
    assert f"Cannot write {name}: File too large" in process.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["stdout"]


def test_a_failed_read_is_not_blamed_on_the_output(tmp_path):
    with pytest.raises(OSError, match="missing") as caught, atomic_path(tmp_path / "out"):
        (tmp_path / "missing").read_text()
    assert caught.value.errno == errno.ENOENT
    assert "Cannot write" not in str(caught.value)
