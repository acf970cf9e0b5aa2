"""A model of one's own that sees the code."""

import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import stim
import torch
from networks import dem_for, memory, random_checkpoint, sample
from own_models import Flat, Guiding, Mine, OnGraph, Table
from training_runs import ANY_MODEL, SHORT_SHOTS, own_run

import smd
from smd.cli.main import main
from smd.model.checkpoint import Checkpoint
from smd.networks.custom.config import CustomConfig
from smd.networks.custom.module import CustomNetwork
from smd.nn import ShotDataset, TannerGraph, load_model

ROOT = Path(__file__).parents[2]
ON_GRAPH = ["model=custom", "model._target_=own_models.OnGraph"]
AWKWARD = stim.DetectorErrorModel("""
    error(0.1) D0 D1 ^ D1 D2 L1
    error(0) D3
    error(0.2) D0 D2 L1
    error(0.3) D1 D1
    repeat 2 {
        error(0.25) D0 D1 D3 L0
        shift_detectors 1
    }
""")
pytestmark = pytest.mark.filterwarnings("ignore:The result fails")


def chain(length, p=0.1):
    lines = [f"error({p}) D{at} D{at + 1}" for at in range(length - 1)]
    return stim.DetectorErrorModel("\n".join([f"error({p}) D0 L0", *lines]))


def trained(source, folder, *overrides, **arrays):
    return smd.train(source, output=folder, overrides=[*ANY_MODEL, *overrides], **arrays)


@pytest.mark.parametrize("dem", [AWKWARD, dem_for(memory(rounds=3))], ids=["awkward", "surface"])
def test_the_graph_gives_stims_events_from_stims_errors(dem):
    graph, count = TannerGraph(dem), dem.num_errors
    events, flips, _ = dem.compile_sampler().sample(
        count, recorded_errors_to_replay=np.eye(count, dtype=bool)
    )
    np.testing.assert_array_equal(graph.checks.T, events)
    np.testing.assert_array_equal(graph.observables.T, flips)
    assert sorted(graph.edges.T.tolist()) == graph.checks.nonzero().tolist()
    listed = [one.args_copy()[0] for one in dem.flattened() if one.type == "error"]
    np.testing.assert_allclose(graph.priors, listed, rtol=1e-6)
    batch = next(iter(ShotDataset(dem, batch_size=50)))
    assert batch.errors.any() and (batch.errors @ graph.checks.T % 2).equal(batch.syndrome)
    assert (batch.errors @ graph.observables.T % 2).equal(batch.flips)


def test_the_syndrome_keeps_the_models_order_on_a_checkpoints_lattice():
    circuit = smd.memory_circuit(distance=3, noise="uniform", p=0.01)
    events = sample(circuit, 20)[0]
    (batch,) = ShotDataset(circuit, shots=events, model=load_model("paper_uniform_d3_Z"))
    np.testing.assert_array_equal(batch.syndrome, events)
    with pytest.raises(ValueError, match="no errors"):
        _ = batch.errors


def test_one_set_of_weights_trains_on_several_codes_and_is_rebuilt_for_each(tmp_path):
    dems = [chain(3), chain(5), chain(5, 0.2)]
    settings = *ON_GRAPH, "optimizer.ema_decay=0.5", "data.part_defects=10", "trainer.max_steps=12"
    best = trained(dems, tmp_path, *settings, "validation.select=last")
    stored = Checkpoint.load(best).weights
    assert {name.split(".")[1] for name in stored} == {"mixing", "norm", "head"}
    assert stored["model.norm.num_batches_tracked"] >= 12  # Each code's module shares them.
    for dem in chain(3), chain(5, 0.01):
        model, events = load_model(best, model=OnGraph, dem=dem), dem.compile_sampler().sample(9)[0]
        assert model.priors.equal(TannerGraph(dem).priors)
        expected = model(next(iter(ShotDataset(dem, shots=events)))).sigmoid().detach()
        decoder = smd.make_decoder("neural", dem, checkpoint=best, model=OnGraph)
        np.testing.assert_allclose(decoder.predict_proba(events), expected, atol=1e-5)
    with pytest.warns(UserWarning, match="another Tanner graph"):
        smd.make_decoder("neural", chain(7), checkpoint=best, model=OnGraph)
    with pytest.raises(ValueError, match="dem="):
        load_model(best, model=OnGraph)


def test_it_learns_with_no_coordinates_and_joins_an_ensemble(tmp_path, recwarn):
    dem = stim.DetectorErrorModel("error(0.3) D0 D1 D2 L0\nerror(0.3) D1")
    settings = "model=custom", "model._target_=own_models.Table", "optimizer.lr=0.3"
    best = trained(dem, tmp_path, *settings, "trainer.max_steps=40")
    recwarn.clear()
    decoder = smd.make_decoder("neural", dem, checkpoint=[best, best], model=Table)
    events, flips, _ = dem.compile_sampler(seed=0).sample(200)
    np.testing.assert_array_equal(decoder.decode_batch(events), flips)
    assert not recwarn


def test_a_model_that_reads_the_syndrome_is_tied_to_its_order(tmp_path):
    circuit = memory(rounds=2)
    settings = "model=custom", "model._target_=own_models.Flat", "+model.detectors=16"
    best = trained(circuit, tmp_path, *settings)
    turned = re.sub(
        r"D(\d+)", lambda found: f"D{15 - int(found[1])}", str(dem_for(circuit).flattened())
    )
    with pytest.warns(UserWarning, match="another Tanner graph"):
        smd.make_decoder("neural", stim.DetectorErrorModel(turned), checkpoint=best, model=Flat)


def test_a_loss_gets_the_flips_of_the_observable_that_the_model_answers_for():
    class WithLoss(Mine):
        def loss(self, batch):
            self.seen = batch.flips
            return self(batch).mean()

    batch = next(iter(ShotDataset(memory(p=0.02))))
    rows = replace(batch._rows, gauge=torch.ones_like(batch._rows.gauge))
    lattice = random_checkpoint(memory()).lattice
    network = CustomNetwork(WithLoss, CustomConfig("WithLoss", {}), lattice, "auto")
    assert network.has_loss and network.loss(rows, batch.flips, None).requires_grad
    assert network.model.seen.equal(1 - batch.flips)


def test_bench_times_a_loss_of_ones_own(capsys):
    assert (
        main(["bench", "--batches", "2", *ANY_MODEL, *SHORT_SHOTS, *ON_GRAPH, "backend=cpu"]) == 0
    )
    assert "6 steps in" in capsys.readouterr().out


@pytest.mark.parametrize(("fault", "flip"), [("null", 0), ("no_costs", 1)])
def test_osd_finishes_what_a_guide_begins(tmp_path, fault, flip):
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
    settings = "model=custom", "model._target_=own_models.Guiding", "trainer.max_steps=0"
    best = trained(dem, tmp_path / "sound", *settings, f"+model.fault={fault}")
    decoder = smd.make_decoder("neural", dem, checkpoint=[best, best], model=Guiding, batch_size=2)
    assert decoder.decode_batch([[1, 0], [0, 0], [1, 0]]).tolist() == [[flip], [0], [flip]]
    assert decoder.decode_batch(np.zeros((0, 2), bool)).shape == (0, 1) and "guide" in decoder.plan
    with pytest.raises(ValueError, match="probabilities"):
        decoder.predict_proba([[1, 0]])
    with pytest.raises(ValueError, match="Only some members"):
        smd.make_decoder("neural", dem, checkpoint=[best, "general"], model=Guiding)
    with pytest.raises(ValueError, match=r"guide must return .* here \(5, 3\)"):
        trained(dem, tmp_path / "faulty", *settings, "+model.fault=flat")


def test_real_shots_have_no_errors_and_train_on_their_flips(tmp_path):
    events, flips, _ = chain(3).compile_sampler(seed=0).sample(2000)
    with pytest.warns(UserWarning, match="trains on the log loss of the flips"):
        trained(chain(3), tmp_path, *ON_GRAPH, shots=events, flips=flips)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("model._target_=own_models.Table", "layer.weight of own_models.Table fits only one"),
        ("+model.fault=peeks", "no errors"),
        ("+model.fault=unreduced", "must return one float"),
        ("+model.fault=flat trainer.max_steps=99", "vanished: in the 25 steps up to step 25"),
    ],
)
def test_a_faulty_graph_model_is_told_why(tmp_path, overrides, message):
    with pytest.raises(ValueError, match=message):
        own_run(tmp_path, *ON_GRAPH, *overrides.split())


def test_a_version_4_checkpoint_gives_the_same_answers():
    folder = ROOT / "tests/samples/checkpoint_v4"
    stored, path = np.loadtxt(folder / "answers.txt"), folder / "graph.safetensors"
    decoder = smd.make_decoder("neural", chain(3), checkpoint=path, model=OnGraph)
    np.testing.assert_allclose(decoder.predict_proba(stored[:, 1:])[:, 0], stored[:, 0], rtol=1e-3)


def test_the_example_beats_bposd(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["graph_model.py", "30", str(tmp_path)])
    with torch.random.fork_rng(devices=[]):
        runpy.run_path(str(ROOT / "examples/graph_model.py"), run_name="__main__")
    printed = capsys.readouterr().out
    failures = {name: int(count) for name, count in re.findall(r"(\w+) +(\d+) failures", printed)}
    assert 0 < failures["graph"] < failures["bposd"]
