"""A user's own model gets all that ours get."""

import pickle
import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from networks import dem_for, memory, sample
from own_models import Faulty, Mine
from rank_recorder import RECORD_RANKS, steps_of
from training_runs import ANY_MODEL, MINE, SHORT_SHOTS, own_run

import smd
from smd.cli.main import main
from smd.model.checkpoint import Checkpoint
from smd.networks.custom.batch import Batch
from smd.nn import ShotDataset, load_model
from smd.training.clock import Clock
from smd.training.courses.losses import masked
from smd.training.run.state import read_state

ROOT = Path(__file__).parents[2]
EVERYTHING = [
    *("+model.width=32", "+model.spare=true", "teacher=neural", "data.temperature=2"),
    *("data.masking=0.5", "data.curriculum=[[0,3],[3,6]]", "optimizer.ema_decay=0.9"),
    "validation.keep_all=true",
]
pytestmark = pytest.mark.filterwarnings("ignore:The result fails")


@pytest.fixture(scope="module")
def best(tmp_path_factory):
    return own_run(tmp_path_factory.mktemp("mine"), *MINE, *EVERYTHING)


def test_it_loads_as_its_class_and_decodes_alike_everywhere(best, capsys):
    circuit = memory()
    dem, (events, _) = dem_for(circuit), sample(circuit, 100)
    model = load_model(best, model=Mine)
    assert isinstance(model, Mine) and model.counts.out_features == 32
    assert model.norm.num_batches_tracked > 0  # The moving average has the statistics too.
    expected = model(next(iter(ShotDataset(circuit, shots=events)))).sigmoid().detach()
    for options in {"model": Mine}, {"model": "own_models:Mine", "batch_size": 7}:
        decoder = smd.make_decoder("neural", dem, checkpoint=best, **options)
        found = pickle.loads(pickle.dumps(decoder)).predict_proba(events)
        np.testing.assert_allclose(found, expected, atol=1e-5)

    compiled = smd.sinter_decoders(checkpoint=best, model=Mine)["smd-neural"]
    packed = np.packbits(events, axis=1, bitorder="little")
    answers = compiled.compile_decoder_for_dem(dem=dem).decode_shots_bit_packed(
        bit_packed_detection_event_data=packed
    )
    np.testing.assert_array_equal(answers, expected > 0.5)
    words = "evaluate --distance 3 --rounds 6 --p 0.004 --max_shots 100 --decoder neural"
    assert main([*words.split(), "model=own_models.Mine", "--checkpoint", str(best)]) == 0
    assert "model=own_models.Mine" in capsys.readouterr().out


def test_an_ensemble_averages_its_logits_with_ours(best):
    dem, events = dem_for(memory()), sample(memory(), 50)[0]

    def logits(*names):
        own = {"model": Mine} if names != ("si1000_d3_Z",) else {}
        decoder = smd.make_decoder("neural", dem, checkpoint=list(names), **own)
        return torch.tensor(decoder.predict_proba(events)).logit()

    members = (
        best.with_name("step_3.safetensors"),
        best.with_name("step_6.safetensors"),
        "si1000_d3_Z",
    )
    torch.testing.assert_close(logits(*members), sum(map(logits, members)) / 3, atol=1e-4, rtol=0)


def test_a_file_never_chooses_code_to_run(best, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("planted.py").write_text("open('ran', 'w')")
    stored = Checkpoint.load(best)
    replace(stored, architecture=replace(stored.custom, name="planted.Net")).save("w.safetensors")
    with pytest.raises(ValueError, match=r"planted\.Net.*model="):
        smd.make_decoder("neural", dem_for(memory()), checkpoint="w.safetensors")
    with pytest.raises(ValueError, match=r"planted\.Net.*model="):
        load_model("w.safetensors")
    assert main(["train", *ANY_MODEL, "init=w.safetensors"]) == 1
    config = best.with_name("config.yaml").read_text()
    Path("run").mkdir()
    for old, new in [
        ("own_models.Mine", "planted.Net"),
        ("decoder: neural", "decoder: planted:Net"),
        ("options: {}", "options: {model: planted.Net}"),
        ("name: muon", "_target_: planted.Net"),
    ]:
        safe = config.replace(old, new).replace("own_models.Mine", "smd.nn.DenseMamba")
        Path("run/config.yaml").write_text(safe)
        capsys.readouterr()
        assert main(["train", "output=run", "resume=true"]) == 1
        assert "would run the code planted" in capsys.readouterr().err
    assert not Path("ran").exists()


def test_the_wrong_class_is_refused(best):
    for model, message in (
        (Faulty, "Cannot build"),
        (Mine(num_sites=8, num_observables=1), "itself"),
    ):
        with (
            pytest.raises(ValueError, match=message),
            pytest.warns() if model is Faulty else torch.no_grad(),
        ):
            load_model(best, model=model)
    with pytest.raises(ValueError, match="leave model= out"):
        smd.make_decoder("neural", dem_for(memory()), model=Mine)


def test_a_stopped_run_ends_as_an_unbroken_one(best, tmp_path, monkeypatch, capsys):
    count = Clock.on_train_batch_end

    def count_and_fail(clock, *args):
        count(clock, *args)
        if clock.steps == 5:
            raise OSError("stopped")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="stopped"):
        patch.setattr(Clock, "on_train_batch_end", count_and_fail)
        own_run(tmp_path, *MINE, *EVERYTHING)
    resume = ["train", f"output={tmp_path}", "resume=true"]
    assert main(resume) == 1
    assert " ".join(MINE) in capsys.readouterr().err
    assert main([*resume, *MINE]) == 0
    whole, resumed = (
        read_state(one / "state.ckpt")["state_dict"] for one in (best.parent, tmp_path)
    )
    torch.testing.assert_close(resumed, whole, atol=1e-6, rtol=0)


def test_it_fine_tunes_on_recorded_shots(best, tmp_path, capsys):
    circuit = memory()
    events, flips = sample(circuit, 2000)
    settings = [*MINE, *EVERYTHING[:2], f"init={best}", "finetune.epochs=1"]
    tuned = smd.train(circuit, shots=events, flips=flips, output=tmp_path, overrides=settings)
    assert re.search(r"neural +\d+ \(", capsys.readouterr().out)
    provenance = Checkpoint.load(tuned).provenance
    assert len(provenance.recipes) == 2 and provenance.seen_shots
    assert provenance.shots_seen > Checkpoint.load(best).provenance.shots_seen


@pytest.mark.slow
def test_two_ranks_train_a_module_of_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [one for one in sys.path if one])
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    Path("here.py").write_text("from own_models import Mine")
    words = [*ANY_MODEL, *SHORT_SHOTS, "model=custom", "model._target_=here.Mine"]
    assert main(["train", *words, "trainer.devices=2", RECORD_RANKS, "output=two"]) == 0
    first, second = (steps_of(tmp_path / "two", rank) for rank in (0, 1))
    assert [row["weights"] for row in first] == [row["weights"] for row in second]
    assert first[0]["shots"] != second[0]["shots"]
    # Each rank validates half of the shots, and their sum is that of one process.
    assert main(["train", *words, "output=one"]) == 0
    errors = (
        read_state(f"{name}/state.ckpt")["callbacks"]["Supervisor"] for name in ("one", "two")
    )
    assert next(errors)["first_error"] == pytest.approx(next(errors)["first_error"])


def test_masking_hides_dense_events_too():
    batch = next(iter(ShotDataset(memory(p=0.02))))
    hidden = Batch(masked(batch._rows, 1.0)).dense
    assert (hidden <= batch.dense).all() and 0.45 < hidden.sum() / batch.dense.sum() < 0.55


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("", "model._target_=module.Class"),
        ("model._target_=nowhere.Net", "Cannot import nowhere.Net"),
        ("model._target_=own_models.Net", "has no Net"),
        ("model._target_=torch.nn.Linear", "num_sites and num_observables"),
        ("model._target_=own_models.Mine +model.widht=8", "Did you mean model.width?"),
        ("model._target_=own_models.Mine init=general", "not one of own_models.Mine"),
        ("model._target_=own_models.Mine loss.partners=1", "loss.partners=0"),
        ("model._target_=own_models.Faulty +model.fault=flat", "(5, 1), but it returned"),
        ("model._target_=own_models.Faulty +model.fault=tuple", "returned tuple"),
        ("model._target_=own_models.Faulty +model.fault=mean", "a shot with no defects"),
        ("model._target_=own_models.Faulty +model.fault=peeks", "never sees them"),
    ],
)
def test_a_faulty_model_gets_one_line_and_no_folder(tmp_path, capsys, overrides, message):
    words = [*ANY_MODEL, *SHORT_SHOTS, "model=custom", *overrides.split()]
    assert main(["train", *words, f"output={tmp_path / 'run'}"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_the_dense_model_learns_and_needs_no_class(tmp_path):
    settings = "budget=small", "experiment=depolarizing", "model=dense", "model.layers=1"
    best = own_run(tmp_path, *settings, "trainer.max_steps=200", "data.batch_size=128", data=[])
    circuit = smd.memory_circuit(distance=3, noise="depolarizing", p=0.1)
    ours, matching, _ = smd.evaluate(circuit, [("neural", {"checkpoint": best})], max_shots=20_000)
    assert ours["failures"] < 1.25 * matching["failures"]  # Untrained, it has over 3 times.


@pytest.mark.slow
def test_the_example_beats_matching(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["own_model.py", "600", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/own_model.py"), run_name="__main__")
    printed = capsys.readouterr().out
    failures = {name: int(count) for name, count in re.findall(r"(\w+) +(\d+) failures", printed)}
    assert failures["gru"] < failures["matching"] and "correlated" in failures
