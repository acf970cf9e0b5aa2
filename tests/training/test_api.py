"""smd.train, as a notebook or a script calls it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import hydra
import pytest
import torch
from networks import dem_for, memory, sample
from training_runs import QUICK

import smd
from smd.cli.main import main
from smd.training.run.state import read_state


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_twice_in_a_row_with_a_bar_and_nothing_left_changed(capsys):
    circuit, threads = memory(), torch.get_num_threads()
    torch.set_num_threads(2)
    torch.set_flush_denormal(False)
    random_state = torch.get_rng_state()
    try:
        with hydra.initialize_config_module("smd.configs", version_base="1.3"), torch.no_grad():
            paths = [smd.train(model, overrides=QUICK) for model in (circuit, dem_for(circuit))]
            assert hydra.compose("train").seed == 0
        assert torch.get_num_threads() == 2 and sys.float_info.min / 2 > 0
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(torch.get_rng_state(), random_state)
    assert paths[0] != paths[1] and capsys.readouterr().err.count("training 100%") >= 2
    events, flips = sample(circuit, 2000)
    for path in paths:
        decoder = smd.make_decoder("neural", dem_for(circuit), checkpoint=path)
        assert (decoder.decode_batch(events) != flips).sum() < flips.sum() / 2


def test_a_run_is_kept_and_resumes_from_python_and_the_shell_after_a_move(tmp_path):
    circuits, first = [memory(rounds=3), memory(rounds=6)], tmp_path / "a run, ${1}"
    with ThreadPoolExecutor(1) as pool:  # Where no signal handler can be set.
        best = pool.submit(smd.train, circuits, output=first, overrides=QUICK).result()
    assert best == first / "best.safetensors"
    first.rename("moved")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(ValueError, match="never overwritten"):
        smd.train(circuits[0], output="moved", overrides=QUICK)
    with pytest.raises(ValueError, match="with this model"):
        smd.train(memory(rounds=4), output="moved", overrides=["resume=true"])
    assert sorted(tmp_path.rglob("*")) == before
    smd.train(circuits, output="moved", overrides=[*QUICK, "resume=true", "trainer.max_steps=7"])
    smd.train(circuits, output="moved", overrides=["resume=true", "trainer.max_steps=8"])
    assert main(["train", "output=moved", "resume=true", "trainer.max_steps=9"]) == 0
    assert read_state("moved/state.ckpt")["global_step"] == 9


@pytest.mark.parametrize(
    ("model", "overrides", "error", "message"),
    [
        ("mine.stim", [], TypeError, "from_file"),
        ([], [], TypeError, "a list of them"),
        (memory(), "seed=1", TypeError, "must be a list"),
        (memory(), ["output=there"], ValueError, "as an argument"),
        (memory(), ["sead=1"], ValueError, "sead"),
        (memory(), ["seed=-1"], ValueError, "seed"),
        (memory(), ["seed=${missing}"], ValueError, "missing"),
        (memory(), ["resume=true"], ValueError, "output="),
        (memory().without_noise(), [], ValueError, "noise"),
    ],
)
def test_bad_input_names_its_fix_and_leaves_no_file(tmp_path, model, overrides, error, message):
    with pytest.raises(error, match=message):
        smd.train(model, overrides=overrides)
    assert not list(tmp_path.iterdir())


def test_importing_smd_does_not_import_torch():
    code = "import sys, smd; smd.train; assert not {'torch', 'hydra'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_colour_code_is_held_against_tesseract_in_training_and_in_use(capsys):
    circuit = memory(code="color", distance=5, rounds=3, p=0.003)
    with pytest.warns(UserWarning, match="Tesseract on"):
        path = smd.train(circuit, overrides=QUICK)
    assert ", tesseract " in capsys.readouterr().err
    with pytest.warns(UserWarning, match="In validation this checkpoint failed"):
        smd.make_decoder("neural", dem_for(circuit), checkpoint=path)
