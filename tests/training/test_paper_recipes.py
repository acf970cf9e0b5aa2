"""`budget=paper` against what the paper states, and the options that it needs."""

import csv
import warnings

import numpy as np
import pytest
import torch
from evaluation_helpers import write_sycamore_folder
from networks import dem_for, sample
from training_runs import own_run, quick_run

import smd
from smd.data.devices import find_experiments
from smd.data.model_files import dem_of
from smd.model.checkpoint import Checkpoint
from smd.model.lattice.layout import survey
from smd.model.lattice.tables import site_features
from smd.nn import ShotDataset, load_model
from smd.training.config.compose import compose_config
from smd.training.courses.flips import FlipValidation
from smd.training.run.state import read_state

pytestmark = pytest.mark.filterwarnings("ignore:The result fails")


def recipe(experiment, distance):
    return compose_config(["budget=paper", f"experiment={experiment}", f"distance={distance}"])


def test_the_recipes_hold_the_papers_numbers():
    for distance, shots in (3, 6e8), (9, 6e9):
        uniform = recipe("uniform", distance)
        assert uniform.trainer.max_steps * uniform.data.batch_size == shots
        assert uniform.data.boundaries == "logical"
    for distance, sizes in (5, (320, 4)), (7, (384, 6)):
        si1000 = recipe("si1000", distance)
        assert (si1000.model.width, si1000.model.layers) == sizes
        assert (si1000.validation.select, si1000.optimizer.ema_warmup) == ("error", True)
    for distance, split in (3, "50/50"), (5, "80/20"):
        sycamore = recipe("sycamore", distance)
        assert (sycamore.data.patch, sycamore.data.split) == ("all", split)
        assert (sycamore.finetune.epochs, sycamore.finetune.patience) == (10, None)


@pytest.mark.parametrize(("select", "step"), [("loss", 1), ("error", 2), ("last", 3)])
def test_the_best_weights_are_picked_as_asked(tmp_path, monkeypatch, select, step):
    checks = iter([(0.7, 0.5), (0.1, 0.3), (0.2, 0.2), (0.3, 0.4)])  # loss and error
    monkeypatch.setattr(FlipValidation, "sums", lambda *_: torch.tensor([next(checks)]))
    settings = "trainer.max_steps=3", "validation.checks=3", "validation.keep_all=true"
    best = quick_run(tmp_path, "model=paper_small", f"validation.select={select}", *settings)
    wanted = Checkpoint.load(tmp_path / f"step_{step}.safetensors").weights
    np.testing.assert_equal(Checkpoint.load(best).weights, wanted)


@pytest.mark.parametrize(("warmup", "decay"), [(False, 0.9), (True, 0.1)])
def test_the_first_step_of_a_moving_average(tmp_path, warmup, decay):
    start = Checkpoint.load(
        quick_run(tmp_path / "start", "model=paper_small", "trainer.max_steps=0")
    )
    settings = "optimizer.ema_decay=0.9", f"optimizer.ema_warmup={warmup}", "trainer.max_steps=1"
    quick_run(tmp_path / "run", "model=paper_small", "optimizer.warmup_steps=0", *settings)
    state, name = read_state(tmp_path / "run/state.ckpt")["state_dict"], "layers.0.gate_in"
    wanted = decay * start.weights[name] + (1 - decay) * state[f"network.{name}"].numpy()
    np.testing.assert_allclose(state[f"average.{name}"], wanted, atol=1e-6)


def test_a_short_fine_tuning_leaves_no_start_in_its_moving_average(tmp_path):
    write_sycamore_folder(tmp_path / "data", 3, shots=64, basis="X")
    settings = "experiment=sycamore", "budget=paper", f"data.root='{tmp_path / 'data'}'"
    settings += "optimizer.ema_warmup=false", "optimizer.warmup_steps=0"
    start = quick_run(tmp_path / "start", *settings, "finetune.epochs=0", data=[])
    best = quick_run(tmp_path / "run", *settings, f"init={start}", "trainer.max_steps=0", data=[])
    before, average = (Checkpoint.load(one).weights["layers.0.gate_in"] for one in (start, best))
    last = read_state(tmp_path / "run/state.ckpt")["state_dict"]["network.layers.0.gate_in"].numpy()
    assert np.linalg.norm(average - last) < 0.25 * np.linalg.norm(before - last)


def test_one_command_trains_an_ensemble_that_has_seen_one_split(tmp_path):
    for patch, rounds in ("3_5", 3), ("5_3", 3), ("5_3", 1):
        write_sycamore_folder(tmp_path / "data", rounds, shots=64, basis="X", patch=patch)
    settings = "experiment=sycamore", "budget=paper", f"data.root='{tmp_path / 'data'}'"
    settings += "finetune.epochs=2", "optimizer.ema_decay=0.5"
    with pytest.raises(ValueError, match="names step 4"):
        quick_run(tmp_path / "run", *settings, "finetune.ensemble=[[4,1]]", data=[])
    quick_run(tmp_path / "run", *settings, "finetune.ensemble=[[6,2],[3,1]]", data=[])
    members = [Checkpoint.load(path) for path in sorted(tmp_path.glob("run/member_*/best.*"))]
    assert len({one.weights["layers.0.gate_in"].tobytes() for one in members}) == 3
    first, second, third = (one.provenance.shots_seen for one in members)
    assert first == second == third + 3 * 16
    runs = find_experiments(tmp_path / "data", rounds=3)
    for member in members:
        assert set(member.provenance.seen_shots) == {(one.fingerprint, "50/50") for one in runs}
    with next(tmp_path.glob("run/member_3/logs/*/metrics.csv")).open() as log:
        assert [*csv.DictReader(log)][-1]["shots"] == str(2 * 2 * 31)  # Every epoch ran.


@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize("distance", [3, 5])
def test_the_logical_boundary_is_where_one_error_flips_the_observable(distance, basis):
    layout = survey(dem_of(smd.memory_circuit(distance=distance, p=0.001, basis=basis))).layout
    distances = site_features(layout, "logical")[:, 3:]
    own = layout.types == 0
    exits = {shape[0][1] for shape, flips in layout.shapes.items() if flips and len(shape) == 1}
    assert exits <= set(np.flatnonzero(distances[:, 0] == distances[own, 0].min()))
    for kind in 0, 1:
        assert len(np.unique(distances[layout.types == kind, kind])) == distance - 1


def test_a_checkpoint_keeps_its_boundaries_in_every_path_and_warm_start(tmp_path):
    first = quick_run(tmp_path / "first", "model=paper_small", "data.boundaries=logical")
    circuit = smd.memory_circuit(distance=3, rounds=6, p=0.004)
    model, (events, _) = load_model(first), sample(circuit, 50)
    batch = next(iter(ShotDataset(circuit, batch_size=50, model=model)))
    assert len(batch.features[..., 10].unique()) > 2
    engine, plain = (
        smd.make_decoder("neural", dem_for(circuit), checkpoint=first, **how).predict_proba(events)
        for how in ({}, {"backend": "torch"})
    )
    np.testing.assert_allclose(engine, plain, atol=0.01)
    settings = "model=paper_small", "distance=5", "trainer.max_steps=0", f"init={first}"
    lattice = Checkpoint.load(quick_run(tmp_path / "second", *settings)).lattice
    np.testing.assert_equal(lattice.tables.site_features, site_features(lattice.layout, "logical"))


def test_a_warm_start_on_a_turned_patch_decodes_before_any_step(tmp_path):
    write_sycamore_folder(tmp_path / "data")
    settings = "experiment=sycamore", "basis=Z", f"data.root='{tmp_path / 'data'}'"
    settings += "init=paper_uniform_d3_Z", "model=paper_small", "model.readout=mlp"
    settings += "trainer.max_steps=0", "finetune.epochs=0"
    moved = own_run(tmp_path / "run", *settings, data=[])
    (run,) = find_experiments(tmp_path / "data")
    events, flips = run.shots()
    with warnings.catch_warnings(action="ignore"):  # Its noise is not the checkpoint's.
        ours = smd.make_decoder("neural", run.error_model(), checkpoint=moved)
    theirs = smd.make_decoder("matching", run.error_model())
    errors = [
        (one.decode_batch(events, bit_packed_shots=True) != flips).sum() for one in (ours, theirs)
    ]
    assert errors[0] <= 1.2 * errors[1] < flips.sum()
