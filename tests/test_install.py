"""What a new user meets first: the install, its extras and the notebook."""

import importlib.metadata
import runpy
import shutil
import subprocess
import sys
import tomllib
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from smd.extras import DISTRIBUTION, require
from smd.location import built_package

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_notebook_runs_and_can_train_and_compare_again(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    train, compare, plot = [cell for cell in notebook.cells if cell.cell_type == "code"][-3:]
    train.source = train.source.replace("max_steps=300", "max_steps=30")
    for cell in train, compare:
        again = cell.source.replace("max_steps=30", "max_steps=2").replace("20_000", "2000")
        notebook.cells.append(nbformat.v4.new_code_cell(again))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in train, compare, *notebook.cells[-2:]:
        assert "%|" in "".join(output.get("text", "") for output in cell.outputs)
    assert any("image/png" in output.get("data", {}) for output in plot.outputs)


def test_an_unbuilt_clone_gives_way_to_the_installed_package(tmp_path):
    shutil.copytree(ROOT / "smd", tmp_path / "smd", ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    installed = sys.modules["smd"].__path__[0]
    program = f"""if True:
        import sys
        sys.path.append({str(Path(installed).parent)!r})
        import smd.kernels._native
        print(smd.__file__, smd.kernels.__file__, sep="\\n")
    """
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert output.splitlines() == [
        f"{tmp_path}/smd/__init__.py",
        f"{installed}/kernels/__init__.py",
    ]


def test_an_unbuilt_clone_alone_says_how_to_build(tmp_path, monkeypatch):
    (kernels := tmp_path / "smd/kernels").mkdir(parents=True)
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    with pytest.raises(ImportError, match=r"not built.*pip install \."):
        built_package(str(kernels.parent))
    (kernels / f"_native{EXTENSION_SUFFIXES[0]}").touch()
    assert built_package(str(kernels.parent)) == str(kernels.parent)


@pytest.mark.parametrize(("installed", "target"), [([object()], PROJECT["name"]), ([], ".")])
def test_a_missing_extra_names_a_command(monkeypatch, installed, target):
    found = {DISTRIBUTION: installed}
    monkeypatch.setattr(importlib.metadata, "distributions", lambda name: found[name])
    with pytest.raises(ImportError) as caught:
        require("no_such_package", extra="train")
    assert str(caught.value).endswith(f'pip install "{target}[train]"')


def test_every_extra_has_lower_bounds_to_pin_and_tests_to_run_on_them():
    script = runpy.run_path(str(ROOT / "scripts/check_versions.py"))
    groups = script["DEFAULT_EXTRAS"]["lowest"]
    extras = set(PROJECT["optional-dependencies"]) - {"all", "dev"}
    assert {name for group in groups for name in group} == extras
    torches = [[pin for pin in script["lower_bounds"](one) if "torch" in pin] for one in groups]
    assert torches == [["torch==2.6"], ["torch==2.13"]]
    for test in (one for tests in script["EXTRA_TESTS"].values() for one in tests):
        path, _, name = test.partition("::")
        assert (ROOT / path).exists() and (not name or f"def {name}(" in (ROOT / path).read_text())
