"""Hydra and Lightning as their users know them."""

import csv
import shutil
from pathlib import Path

import pytest
import torch
from networks import memory
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from training_runs import MINE, QUICK, SHORT_SHOTS, own_run, quick_run

import smd
from smd.cli.main import main
from smd.model.checkpoint import Checkpoint
from smd.training.config.compose import compose_config
from smd.training.config.keys import hints
from smd.training.config.settings import check_settings
from smd.training.run.hardware import Banner
from smd.training.run.state import read_state

SMALL = [*QUICK, *SHORT_SHOTS]
LOGGED = ["loss", "learning_rate", "gradient_norm", "shots_per_second"]
pytestmark = pytest.mark.filterwarnings("ignore:The result fails")


def logged(folder, name):
    with next(folder.glob("logs/*/metrics.csv")).open() as file:
        return {int(row["step"]): float(row[name]) for row in csv.DictReader(file) if row[name]}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("optimizer.lrr=1", "Unknown key 'optimizer.lrr'. Did you mean 'optimizer.lr'?"),
        ("+optimizer.lrr=1", "Unknown key 'optimizer.lrr'. Did you mean 'optimizer.lr'?"),
        ("+batch_size=8", "Did you mean 'data.batch_size'?"),
        ("+valdation.shots=8", "Did you mean 'validation.shots'?"),
        ("+model.widht=8", "Did you mean 'model.width'?"),
        ("+trainer.benchmrk=true", "Did you mean 'trainer.benchmark'?"),
        ("experimnt=uniform", "Did you mean 'experiment'?"),
        ("+note=mine", "under extra"),
        ("tf32=yes", "tf32 must be True or False"),
        ("data.rounds=[3,many]", "Each item of data.rounds must be a whole number"),
        ("data.curriculum=[[0]]", "pairs"),
        ("data.masking=2", "from 0 to 1"),
        ("+optimizer._target_=torch.nn.Linear", "must be a torch.optim.Optimizer"),
        ("optimizer=torch +optimizer.beta=0.5", "Did you mean 'optimizer.betas'?"),
    ],
)
def test_a_wrong_key_or_value_is_named(overrides, message):
    with pytest.raises(ValueError) as caught:
        check_settings(compose_config(overrides.split()))
    assert message in str(caught.value)


def test_every_recipe_passes_and_every_key_is_described(capsys):
    for path in (Path(__file__).parents[2] / "configs/recipe").glob("*.yaml"):
        experiment, budget = path.stem.split("_")
        check_settings(
            compose_config([f"experiment={experiment}", f"budget={budget}", "+extra.a=1"])
        )
    assert main(["train", "--keys"]) == 0
    described = {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert described >= {key for key in hints() if "." in key}


def test_any_torch_optimizer_takes_the_steps(tmp_path):
    sgd = "+optimizer._target_=torch.optim.SGD", "optimizer.momentum=0", "optimizer.weight_decay=0"
    plain = "optimizer.warmup_steps=0", "optimizer.lr=0.5", "trainer.gradient_clip_val=0.01"
    sizes = "model=paper_small", "trainer.max_steps=1", "validation.keep_all=true"
    start = Checkpoint.load(quick_run(tmp_path / "start", sizes[0], "trainer.max_steps=0"))
    quick_run(tmp_path / "run", *sgd, *plain, *sizes)
    moved = Checkpoint.load(tmp_path / "run/step_1.safetensors").weights
    distance = sum(((moved[name] - one) ** 2).sum() for name, one in start.weights.items()) ** 0.5
    assert distance == pytest.approx(0.5 * 0.01, rel=1e-2)
    assert main(["train", f"output={tmp_path / 'run'}", "resume=true", "trainer.max_steps=3"]) == 0


@pytest.mark.parametrize(
    ("settings", "key", "value"),
    [
        ("+optimizer.betas=[0.8,0.9]", "betas", (0.8, 0.9)),
        ("optimizer._target_=own_models.Halving +optimizer.factor=0.25", "factor", 0.25),
        ("optimizer._target_=torch.optim.LBFGS +optimizer.max_iter=2", "max_iter", 2),
    ],
)
def test_an_optimizer_gets_its_options(tmp_path, settings, key, value):
    quick_run(tmp_path, "optimizer=torch", *settings.split())
    assert (
        read_state(tmp_path / "state.ckpt")["optimizer_states"][0]["param_groups"][0][key] == value
    )


def test_a_stored_run_goes_on_without_the_keys_that_its_release_ignored(tmp_path, capsys):
    run = Path(shutil.copytree(Path(__file__).parents[1] / "samples/run_v1", tmp_path / "run"))
    stored = OmegaConf.load(run / "config.yaml")
    stored.merge_with({"optimizer": {"_target_": "torch.optim.SGD", "lr": "${rate}"}, "rate": 0.02})
    stored.teacher.file = str(run / "labels.db")
    OmegaConf.save(stored, run / "config.yaml")
    for steps in 9, 10:
        assert main(["train", f"output={run}", "resume=true", f"trainer.max_steps={steps}"]) == 0
    assert capsys.readouterr().err.count("without optimizer._target_, rate") == 1
    assert "betas" in read_state(run / "state.ckpt")["optimizer_states"][0]["param_groups"][0]


def test_metrics_are_logged_every_few_steps_and_callbacks_run(tmp_path):
    own = "+callbacks.mine._target_=own_models.CountSteps", f"+callbacks.mine.path={tmp_path / 'n'}"
    rates = "optimizer=adamw", "optimizer.schedule=linear", "optimizer.warmup_steps=0"
    folder = tmp_path / "run"
    quick_run(
        folder, "trainer.log_every_n_steps=2", "callbacks=[lr_monitor,model_summary]", *own, *rates
    )
    for name in LOGGED:
        assert list(logged(folder, name)) == [2, 4, 6] and min(logged(folder, name).values()) > 0
    assert logged(folder, "learning_rate")[4] == pytest.approx(3e-4 * (1 - 3 / 6))
    assert logged(folder, "lr-AdamW/pg1")
    assert (tmp_path / "n").read_text().split() == list("123456")


def test_lightnings_callbacks_monitor_our_validation(tmp_path):
    target = "_target_:lightning.pytorch.callbacks.ModelCheckpoint"
    saver = f"+callbacks.saver={{{target},monitor:validation_error}}"
    stopper = "callbacks=early_stopping", "+callbacks.early_stopping.min_delta=9"
    quick_run(tmp_path, saver, *stopper, "trainer.max_steps=20", "validation.checks=10")
    assert read_state(tmp_path / "state.ckpt")["global_step"] == 6
    assert list(tmp_path.glob("logs/*/checkpoints/*.ckpt"))


def test_tensorboard_has_one_curve_across_a_resume(tmp_path):
    quick_run(tmp_path, "logger=tensorboard", "trainer.log_every_n_steps=3")
    assert main(["train", f"output={tmp_path}", "resume=true", "trainer.max_steps=9"]) == 0
    events = EventAccumulator(str(tmp_path / "logs/version_0")).Reload()
    assert {*LOGGED, "validation_error"} <= set(events.Tags()["scalars"])
    assert [event.step for event in events.Scalars("loss")] == [3, 6, 9]


@pytest.mark.parametrize(
    ("defaults", "noise", "scans"),
    [
        ("[]", "si1000", False),
        ("[{override /model: paper_small}]", "si1000", True),
        ("[uniform, {override /budget: small}, _self_]", "uniform", True),
        ("[{/data: generated}]", "si1000", False),
    ],
)
def test_an_experiment_of_ones_own(tmp_path, defaults, noise, scans):
    (tmp_path / "experiment").mkdir()
    values = "data: {rounds: 2, p: 0.005, validation_rounds: 2}\nmodel: {state: 2}"
    text = f"# @package _global_\ndefaults: {defaults}\n{values}"
    (tmp_path / "experiment/mine.yaml").write_text(text)
    words = "--config-dir", str(tmp_path), "experiment=mine", f"output={tmp_path / 'run'}"
    assert main(["train", *words, *QUICK]) == 0
    found = Checkpoint.load(tmp_path / "run/best.safetensors")
    assert found.provenance.data == f"surface d=3 {noise} p=0.005 to 0.005"
    assert (found.architecture.scan, found.architecture.state) == (scans, 2)


@pytest.mark.parametrize("first", ["---", "# A comment"])
def test_an_experiment_whose_header_comes_late_is_told_so(tmp_path, capsys, first):
    (tmp_path / "experiment").mkdir()
    text = f"{first}\n# @package _global_\ndefaults: [uniform, {{override /model: paper_small}}]"
    (tmp_path / "experiment/mine.yaml").write_text(text)
    assert main(["train", "--config-dir", str(tmp_path), "experiment=mine"]) == 1
    assert "must begin with the line" in capsys.readouterr().err


def test_an_experiment_of_ones_own_keeps_its_recipe(tmp_path, capsys):
    for name, text in {
        "experiment/mine": "distance: 5",
        "recipe/mine_cpu": "defaults: [{/model: fast}, {/optimizer: lion}]",
    }.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / f"{name}.yaml").write_text(f"# @package _global_\n{text}")
    assert main(["train", "experiment=mine", "--config-dir", str(tmp_path), "--cfg", "job"]) == 0
    assert "name: lion" in capsys.readouterr().out


@pytest.mark.parametrize("own", [False, True])
def test_a_compiled_run_takes_the_same_steps(tmp_path, own):
    model = [*MINE] if own else ["model=paper_small", "model.layers=1", "backend=torch"]
    for choice in "false", "eager":
        own_run(
            tmp_path / choice, *model, f"compile={choice}", "trainer.max_steps=2", "optimizer=adamw"
        )
    assert torch._dynamo.utils.counters["stats"]["unique_graphs"]
    torch._dynamo.utils.counters.clear()
    plain, compiled = (read_state(tmp_path / one / "state.ckpt") for one in ("false", "eager"))
    torch.testing.assert_close(compiled["state_dict"], plain["state_dict"], atol=1e-4, rtol=0)


def test_tf32_is_set_for_the_run_alone(tmp_path, monkeypatch):
    seen, matmul = [], torch.backends.cuda.matmul
    monkeypatch.setattr(Banner, "on_train_start", lambda *_: seen.append(matmul.allow_tf32))
    smd.train(memory(), output=tmp_path, overrides=["tf32=true", *QUICK])
    assert seen == [True] and not matmul.allow_tf32


def test_a_private_name_of_lightning_that_moved_is_an_error(tmp_path, monkeypatch, capsys):
    connector = "lightning.pytorch.trainer.connectors.signal_connector._SignalConnector"
    monkeypatch.delattr(f"{connector}.register_signal_handlers")
    assert main(["train", *SMALL, f"output={tmp_path}"]) == 1
    assert "register_signal_handlers, which smd needs" in capsys.readouterr().err
