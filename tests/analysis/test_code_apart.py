"""Results of different code are never added."""

import importlib
import re
import shutil
import sys
from contextlib import nullcontext
from importlib import metadata
from pathlib import Path

import pytest
from evaluation_helpers import noisy_circuit, run_smd
from rare_helpers import repetition

import smd
from smd.analysis.evaluation import code
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.results_file import read_results

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_any_edit_to_what_decodes_changes_the_hash(tmp_path):
    root = Path(smd.__file__).parent
    copy = shutil.copytree(root, tmp_path / "smd", ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    hashes = [code.source_hash(copy)]
    edited = [next(copy.glob(pattern)) for pattern in ("decoders/**/*.h", "matching/**/*.pyx")]
    for path in *edited, copy / "version.py", copy / "new.py", copy / "cli" / "main.py":
        with open(path, "a") as file:
            file.write("\n")
        hashes.append(code.source_hash(copy))
    assert hashes[0] == code.SMD_HASH
    assert len(set(hashes)) == 5 and hashes[-1] == hashes[-2]


def test_a_peers_version_counts_for_its_own_decoder(monkeypatch):
    before = [code.code_of(Contender(name, name)) for name in ("matching", "maxsat")]
    version = metadata.version
    monkeypatch.setattr(
        metadata, "version", lambda name: "9" if name == "pymatching" else version(name)
    )
    after = [code.code_of(Contender(name, name)) for name in ("matching", "maxsat")]
    assert before[0] != after[0] and before[1] == after[1]


@pytest.mark.parametrize("method", ["sampling", "splitting"])
def test_other_code_starts_new_rows(method, monkeypatch, capsys):
    def evaluate():
        options = {"method": method, "reference": "matching", "csv": "a.csv"}
        smd.evaluate(repetition(3, 0.1), "matching", **options)
        return read_results("a.csv")

    (old,) = evaluate()
    assert evaluate() == [old]
    monkeypatch.setattr(code, "SMD_HASH", "of a later release")
    with pytest.warns(UserWarning, match="matching from other code"):
        kept, new = evaluate()
    assert kept == old and new.progress == old.progress and new.code != old.code
    shown = run_smd(capsys, "evaluate", "--csv", "a.csv")[1]
    labels = re.findall(r"(?m)^  (matching.*?)  ", shown)
    assert labels == [f"matching (smd {smd.__version__}, code {old.code[:6]})", "matching"]


def test_an_edit_to_a_users_decoder_starts_new_rows(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    rows = []
    for answer in "0 * shots[:, :1]", "shots[:, :1]":
        Path("mine.py").write_text(
            "class Mine:\n    def __init__(self, dem): pass\n"
            f"    def decode_batch(self, shots): return {answer}\n"
        )
        monkeypatch.delitem(sys.modules, "mine", raising=False)
        importlib.invalidate_caches()
        with pytest.warns(UserWarning, match="other code") if rows else nullcontext():
            rows += smd.evaluate(
                repetition(3, 0.1), "mine:Mine", csv="a.csv", reference="mine:Mine"
            )
    assert rows[0]["failures"] != rows[1]["failures"] and len(read_results("a.csv")) == 2


def test_a_model_that_was_edited_and_not_yet_reloaded(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    contender, codes = Contender("a", "neural", {"model": "my_model.Mine"}), []
    for scale, reloads in ("1", True), ("2.0", False), ("2.0", True), ("2.0", True):
        Path("my_model.py").write_text(f"class Mine:\n    def forward(self): return {scale}\n")
        if reloads:
            monkeypatch.delitem(sys.modules, "my_model", raising=False)
        codes.append(code.code_of(contender))
    assert len(set(codes)) == 3 and codes[2] == codes[3]


def test_a_file_of_release_0_3_is_kept_whole_and_not_added_to(capsys):
    """That release wrote it, with these very calls and 300 shots."""
    shutil.copy(SAMPLES / "results_0.3.0.csv", "a.csv")
    old = read_results("a.csv")
    with pytest.warns(UserWarning, match="cascade.* from other code"):
        smd.evaluate(noisy_circuit(), "cascade", reference="cascade", max_shots=200, csv="a.csv")
    with pytest.warns(UserWarning, match="matching from other code"):
        options = {"method": "splitting", "reference": "matching", "csv": "a.csv"}
        smd.evaluate(repetition(3, 0.1), "matching", **options)
    assert read_results("a.csv")[:2] == old
    assert [one.progress for one in read_results("a.csv")[:3]] == [300, 13, 200]
    assert len(read_results("a.csv")) == 4
    assert "cascade (smd 0.3 or older)" in run_smd(capsys, "evaluate", "--csv", "a.csv")[1]
