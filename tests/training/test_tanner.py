"""`smd train model=tanner`."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from networks import dem_for, memory, sample
from omegaconf import OmegaConf

import smd
from smd.cli.main import main
from smd.model.checkpoint import Checkpoint
from smd.model.store import shipped
from smd.networks.tanner.module import Opinion, TannerNetwork
from smd.nn import load_model
from smd.training.config.compose import compose_config
from smd.training.courses.choice import choose_model, course_of
from smd.training.data.sources import load_sources, own_models
from smd.training.run.state import read_state

pytestmark = pytest.mark.filterwarnings(
    "ignore:The result fails", "ignore:.*starts anew", "ignore:.*worker processes"
)
COLOUR = memory(code="color", distance=3, rounds=3, p=0.006)
BRIEF = [
    *("trainer.max_steps=4", "trainer.max_time=null", "trainer.accelerator=cpu"),
    *("data.batch_nodes=1000", "validation.nodes=4000", "validation.checks=1"),
]
TINY = ["model=tanner", "model.width=16", "model.layers=2"]
SMALL_MIX = [
    "+data.families=[{code:color,distance:3,p:[0.005,0.008]},{distance:3,heralds:0.02,p:0.005}]",
    "+data.validation_circuits=2",
]


@pytest.fixture(autouse=True)
def in_a_folder_with_circuits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COLOUR.to_file("colour.stim")
    memory().to_file("surface.stim")


def chosen(*words):
    config = compose_config(words)
    keys = [word.partition("=")[0].lstrip("+") for word in words]
    choose_model(config, keys, lambda: own_models(config))
    return config


def trained(folder, *words):
    assert main(["train", *BRIEF, *words, f"output={folder}"]) == 0
    return Checkpoint.load(f"{folder}/best.safetensors")


@pytest.mark.parametrize(
    ("words", "is_tanner", "on_the_mix"),
    [
        ("circuit=colour.stim", True, False),
        ("data.code=color model.width=64", True, False),
        ("model=tanner", True, True),
        ("model=tanner circuit=surface.stim", True, False),
        ("model=tanner distance=5", True, False),
        ("circuit=surface.stim", False, False),
        ("circuit=colour.stim model=default", False, False),
        ("circuit=colour.stim budget=small", False, False),
    ],
)
def test_it_is_the_default_where_a_code_cannot_be_matched(words, is_tanner, on_the_mix):
    config = chosen(*words.split())
    assert (config.model.get("kind") == "tanner") == is_tanner
    assert ("families" in config.data) == on_the_mix
    assert (config.optimizer.lr == compose_config(["experiment=tanner"]).optimizer.lr) == is_tanner
    assert (config.validation.select == "last") == on_the_mix or not is_tanner


def test_an_override_beats_its_recipe_even_at_the_usual_value():
    usual = compose_config([]).optimizer.lr
    assert chosen("circuit=colour.stim", f"optimizer.lr={usual}").optimizer.lr == usual


def test_workers_of_the_mix_open_circuits_of_their_own_and_let_old_ones_go():
    config = chosen(*TINY, *SMALL_MIX, "data.batch_nodes=300", "data.workers=6")
    sources, course, asked = load_sources(config), course_of(config), []
    watched = replace(sources, endless=lambda index: asked.append(index) or sources.endless(index))
    start = course.start(sources)[0]
    for lane in 0, 1:
        stream = course.sampled(start, watched)
        for number in 0, 0, 1, 10**5:
            stream.block((0, 0, lane, number), 0)
        assert {index % 6 for index in asked} == {lane}
        assert len(asked) == len(set(asked)) > 8 >= len(stream._searches)
        asked.clear()


def test_a_stopped_run_on_the_mix_ends_as_an_unbroken_one():
    words = [*TINY, *SMALL_MIX, "optimizer.schedule=constant", "optimizer.ema_decay=0.5"]
    words += ["data.workers=2", "data.repeats=2", "validation.select=last"]
    whole = trained("whole", *words, "trainer.max_steps=7")
    early = trained("cut", *words)
    assert main(["train", "output=cut", "resume=true", "trainer.max_steps=7"]) == 0
    resumed = Checkpoint.load("cut/best.safetensors")
    assert read_state("cut/state.ckpt")["callbacks"]["Clock"]["steps"] == 7
    for name, weight in whole.weights.items():
        np.testing.assert_allclose(resumed.weights[name], weight, atol=1e-6)
    assert not np.allclose(early.weights["heads.weight"], whole.weights["heads.weight"])

    later = trained("later", "init=cut/best.safetensors", "circuit=colour.stim")
    assert later.architecture == whole.architecture and len(later.provenance.recipes) == 2


@pytest.mark.parametrize(("first", "kind"), [(["model=default"], "mamba"), ([], "tanner")])
def test_a_run_resumes_with_the_network_that_it_began_with(first, kind):
    """Release 0.3 gave a colour code a lattice network."""
    words = ["circuit=colour.stim", "validation.shots=200", "data.batch_size=8"]
    trained("run", *words, *first, "trainer.max_steps=1")
    assert trained("run", *words, "resume=true", "trainer.max_steps=2").kind == kind
    assert read_state("run/state.ckpt")["callbacks"]["Clock"]["steps"] == 2


def test_a_short_run_learns_to_price_the_classes():
    circuit = memory(code="color", distance=5, rounds=3, p=0.005)
    words = [*BRIEF, *TINY, "trainer.max_steps=100", "validation.nodes=60000"]
    smd.train(circuit, output="run", overrides=words)
    with next(Path("run").rglob("metrics.csv")).open() as file:
        first, *_, last = csv.DictReader(file)
    assert float(last["validation_loss"]) < 0.95 * float(first["validation_loss"])


def test_a_harmful_run_leaves_the_shipped_weights_as_they_are(capsys):
    rates = "optimizer.lr=0.5", "optimizer.matrix_lr=0.5", "optimizer.warmup_steps=0"
    found = trained("run", "circuit=colour.stim", *rates)
    np.testing.assert_equal(found.weights, shipped("tanner")[0].weights)
    assert "did not clearly prefer" in capsys.readouterr().err


@pytest.mark.parametrize(("gains", "kept"), [([1, -0.9] * 16, True), ([1, 0.2] * 16, False)])
def test_a_gain_that_may_be_chance_replaces_nothing(monkeypatch, gains, kept):
    checks = iter([np.full(32, 2.0), 2 - np.array(gains)])

    def sums(*_):
        return torch.tensor(np.column_stack([next(checks), np.zeros(32)]))

    monkeypatch.setattr("smd.training.courses.tanner._ClassValidation.sums", sums)
    found = trained("run", "circuit=colour.stim", *TINY)
    assert (found.provenance.shots_seen == 0) == kept


def test_it_fine_tunes_on_shots_that_have_only_flips():
    events, flips = sample(COLOUR, 3000)
    words = [*BRIEF, "validation.select=last", "finetune.epochs=1"]
    best = smd.train(dem_for(COLOUR), shots=events, flips=flips, output="run", overrides=words)
    tuned, start = Checkpoint.load(best), shipped("tanner")[0]
    assert OmegaConf.load("run/config.yaml").model.kind == tuned.kind == "tanner"
    assert tuned.provenance.seen_shots and not start.provenance.seen_shots
    assert not np.allclose(tuned.weights["member_skip.weight"], start.weights["member_skip.weight"])


def test_it_trains_on_leakage_and_is_no_module_of_logits():
    found = trained("run", "circuit=colour.stim", *TINY, "device_noise.leakage=0.002")
    assert "leakage" in found.provenance.data
    with pytest.raises(ValueError, match="no logits"):
        load_model("run/best.safetensors")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("+model.gate_width=16", "no key model.gate_width"),
        ("teacher=tesseract", "takes no teacher"),
        ("init=general", "Leave out model= or init="),
        ("circuit=quiet.stim validation.shots=20", "nothing to learn"),
    ],
)
def test_what_cannot_work_is_refused(capsys, words, message):
    memory(code="color", distance=5, rounds=1, p=1e-6).to_file("quiet.stim")
    status = main(["train", *BRIEF, *TINY, "circuit=colour.stim", *words.split(), "output=run"])
    assert status == 1 and not Path("run").exists()
    assert message in capsys.readouterr().err


def test_a_run_whose_gradient_has_vanished_stops(capsys, monkeypatch):
    forward = TannerNetwork.forward

    def with_no_slope(*given):
        return Opinion(*(one.detach() + 0 * one for one in forward(*given)))

    monkeypatch.setattr(TannerNetwork, "forward", with_no_slope)
    words = ["circuit=colour.stim", "trainer.max_steps=30", "data.batch_nodes=100", "output=run"]
    assert main(["train", *BRIEF, *TINY, *words]) == 1
    assert "gradient has vanished" in capsys.readouterr().err


def test_bench_times_its_step(capsys):
    assert main(["bench", "--batches", "2", "circuit=colour.stim", *BRIEF]) == 0
    assert "nodes a second" in capsys.readouterr().out
