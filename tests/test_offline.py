"""scripts/node.py, on a pack that holds this build's compiled modules."""

import importlib.util
import os
import sys
import zipfile
from pathlib import Path

import pytest
from training_runs import QUICK, SHORT_SHOTS, quick_run

from smd.model.checkpoint import Checkpoint
from smd.training.run.state import read_state

ROOT = Path(__file__).parents[1]


@pytest.fixture
def node(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("node", ROOT / "scripts/node.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.PACK = tmp_path / "offline"
    module.WHEELS, module.EXTENSIONS = module.PACK / "wheels", module.PACK / "extensions.zip"
    module.PACK.mkdir()
    with zipfile.ZipFile(module.EXTENSIONS, "w") as extensions:
        for path in (ROOT / "smd").rglob("*.so"):
            extensions.write(path, path.relative_to(ROOT))
        extensions.comment = module.fingerprint()
    monkeypatch.chdir(tmp_path)
    for name in "PYTHONPATH", "PYTHONSAFEPATH", "PYTHONUNBUFFERED":
        monkeypatch.setenv(name, os.environ.get(name, ""))  # So that it is put back.

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["node.py", *words])
        return module.main()

    module.run = run
    return module


@pytest.mark.slow
def test_a_run_goes_on_from_the_pieces_that_an_earlier_job_saved(node, capsys):
    quick_run("runs/one")
    node._PIECE_BYTES = 50_000
    node.save([Path("runs/one")], node.PACK)
    assert len(list(node.PACK.glob("runs.tar.*"))) > 1
    Path("runs").rename("lost")
    run = " ".join([*QUICK[1:], *SHORT_SHOTS, "trainer.max_steps=8", "output=runs/one"])
    for _ in range(2):
        assert node.run("train", "--minutes", "5", "--save", "saved", run) == 0
        assert "runs/one: finished" in capsys.readouterr().out
    assert read_state("runs/one/state.ckpt")["global_step"] == 8
    assert "holds no run" not in Path("runs/one.log").read_text()
    assert Path("runs/one.log").read_text().count("The best weights") == 1
    assert Checkpoint.load("runs/one/best.safetensors").weights


def test_a_run_is_stopped_when_the_time_is_up(node, capsys):
    assert node.run("train", "--minutes", "0", "output=runs/late") == 0
    assert "runs/late: stopped" in capsys.readouterr().out


def test_a_pack_of_other_compiled_code_is_refused(node):
    node.fingerprint = lambda: b"changed"
    with pytest.raises(SystemExit, match=r"Run scripts/pack\.py again"):
        node.run("--version")
