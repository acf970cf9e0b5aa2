"""Features that are switched off, sweeps, warm starts and the errors on the way."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from networks import memory
from own_models import Mine
from training_runs import ANY_MODEL, MINE, QUICK, SHORT_SHOTS, own_run, quick_run

import smd
from smd.cli.main import main
from smd.model.checkpoint import Checkpoint
from smd.model.store import shipped
from smd.networks.custom.batch import Batch
from smd.networks.mamba.config import PAPER_FEATURES
from smd.nn import ShotDataset, load_model

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore:The result fails")


@pytest.mark.parametrize("own", [False, True])
def test_a_feature_that_is_off_changes_no_answer_and_any_other_does(tmp_path, own):
    off = "data.features_off=[time,neighbour_2,measurement]", "validation.select=last"
    best = own_run(tmp_path, *MINE, *off) if own else quick_run(tmp_path, "model=paper_small", *off)
    model = load_model(best, model=Mine if own else None)
    batch, heeded = next(iter(ShotDataset(memory(p=0.01), batch_size=20))), []
    for column, name in enumerate(PAPER_FEATURES):
        rows = batch._rows.map(torch.clone)
        rows.features[:, column] += 1
        if not model(Batch(rows, _own_layout=batch._own_layout)).equal(model(batch)):
            heeded.append(name)
    assert set(PAPER_FEATURES) - set(heeded) == {"time", "neighbour_2", "measurement"}


@pytest.mark.parametrize(
    ("setting", "message"), [("[tim]", "time"), ("[time]", "the paper's 13 features")]
)
def test_a_feature_that_cannot_be_switched_off_is_refused(tmp_path, setting, message):
    with pytest.raises(ValueError, match=message):
        quick_run(tmp_path, f"data.features_off={setting}")


def test_a_sweep_names_its_runs_and_ends_with_their_table(tmp_path, capsys):
    swept = "data.features_off=[],[x,y]", "model.readout=mlp,nonsense"
    words = ["train", "-m", "model=paper_small", *QUICK, *SHORT_SHOTS, f"output={tmp_path}"]
    assert main([*words, *swept]) == 1
    printed = capsys.readouterr().out
    assert "Run 3: data.features_off=[x,y] model.readout=nonsense\n" in printed
    rows = re.findall(r"^  (\d) (data.*?)  +200 +([\d.]+)%", printed, re.MULTILINE)
    assert [row[:2] for row in rows] == [
        ("0", "data.features_off=[] model.readout=mlp"),
        ("2", "data.features_off=[x,y] model.readout=mlp"),
    ]
    log = next(tmp_path.glob("2/logs/*/metrics.csv"))
    logged = np.genfromtxt(log, delimiter=",", names=True)
    best = logged["validation_error"][np.nanargmin(logged["validation_loss"])]
    assert float(rows[1][2]) == pytest.approx(100 * best, abs=1e-3)


@pytest.mark.parametrize("name", ["paper_uniform_d3_Z", "general_fast"])
def test_init_takes_the_checkpoints_architecture(tmp_path, name):
    words = ["train", *ANY_MODEL, *SHORT_SHOTS, f"init={name}", f"output={tmp_path}", "resume=true"]
    for _ in range(2):  # The same command resumes it.
        assert main(words) == 0
    found = Checkpoint.load(tmp_path / "best.safetensors").architecture
    assert found == shipped(name)[0].architecture


def test_init_takes_the_options_of_a_class(tmp_path):
    first = own_run(tmp_path / "first", "model=dense", "model.width=16", "trainer.max_steps=0")
    words = [*ANY_MODEL, *SHORT_SHOTS, f"init={first}", "trainer.max_steps=0"]
    assert main(["train", *words, f"output={tmp_path / 'second'}"]) == 0
    assert (
        Checkpoint.load(tmp_path / "second/best.safetensors").custom
        == Checkpoint.load(first).custom
    )


def test_an_error_of_a_default_teacher_says_how_to_do_without(tmp_path):
    circuit = smd.memory_circuit(code="bicycle", qubits=72, noise="depolarizing", p=0.01)
    settings = [*ANY_MODEL, "budget=small", "model=custom", "model._target_=own_models.Table"]
    with pytest.raises(ValueError, match=r"The teacher 'neural'.*add '~teacher'.*says: .*missing"):
        missing = "+teacher.options.checkpoint=missing"
        smd.train(circuit, output=tmp_path, overrides=[*settings, missing])
    assert smd.train(circuit, output=tmp_path, overrides=[*settings, "~teacher"]).exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"# @package _global_\ndata:\n\tp: 0.1\n", r"Line 3 of \S+mine.yaml .* tabs"),
        (b"# @package _global_\ndata: [1\n", r"Line 3 of \S+mine.yaml is not valid"),
        ("distance: 5\n".encode("utf-16"), "Save it as UTF-8"),
        ("# @package _global_\ndistance: 5\n".encode("utf-8-sig"), "@package _global_"),
    ],
)
def test_a_faulty_yaml_file_gets_one_line(tmp_path, capsys, content, message):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_bytes(content)
    words = "--config-dir", str(tmp_path), "experiment=mine", f"output={tmp_path / 'run'}"
    assert main(["train", *words, "trainer.max_steps=0"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)


def test_the_ensemble_script_gives_each_decoder_the_class(tmp_path, capsys):
    best = str(own_run(tmp_path, *MINE, "trainer.max_steps=0"))
    arguments = runpy.run_path(str(ROOT / "scripts/evaluate_ensemble.py"))["evaluate_arguments"]
    words = "--model own_models.Mine --distance 3 --rounds 6 --p 0.004 --max_shots 50 --checkpoint"
    assert main(arguments([*words.split(), best, "si1000_d3_Z"])) == 0
    assert {"ensemble", "member"} <= set(capsys.readouterr().out.split())
