"""The paper's architecture at budget=small, and the checkpoints that it made."""

from dataclasses import asdict

import pytest
from networks import dem_for, sample
from training_runs import SHORT_SHOTS, quick_run

import smd
from smd.data.devices import find_experiments
from smd.decoders.neural.shipped import shipped_folder
from smd.model.checkpoint import Checkpoint
from smd.training.compose import compose_config

SIZES = {"width", "layers", "gate_width", "expand", "state", "dropout"}
SETTINGS = {"uniform": 0.005, "depolarizing": 0.1}
SHIPPED = sorted(path.stem for path in shipped_folder().glob("paper_[du]*.safetensors"))


@pytest.mark.parametrize("experiment", [*SETTINGS, "si1000", "sycamore"])
def test_the_small_model_is_the_papers_but_for_its_sizes(experiment):
    small, paper = (
        compose_config([f"experiment={experiment}", f"budget={budget}"])
        for budget in ("small", "paper")
    )
    assert {key for key in paper.model if small.model[key] != paper.model[key]} == SIZES
    assert small.teacher.decoder == "neural" and small.teacher.soft


@pytest.mark.filterwarnings("ignore:The result fails")
def test_the_shipped_network_teaches(tmp_path):
    taught, alone = (
        Checkpoint.load(quick_run(tmp_path / name, "budget=small", *more, data=SHORT_SHOTS))
        for name, more in (("taught", []), ("alone", ["~teacher"]))
    )
    assert (taught.weights["layers.0.gate_in"] != alone.weights["layers.0.gate_in"]).any()


@pytest.mark.parametrize("name", SHIPPED)
def test_a_papers_checkpoint_has_its_recipes_model_and_is_picked_only_by_name(name):
    _, noise, distance, *_ = name.split("_")
    recipe = compose_config([f"experiment={noise}", "budget=small"]).model
    stored = asdict(Checkpoint.load(shipped_folder() / f"{name}.safetensors").architecture)
    assert all(recipe[key] == stored[key] for key in (*SIZES, "features", "scan", "readout"))

    circuit = smd.memory_circuit(distance=int(distance[1:]), noise=noise, p=SETTINGS[noise])
    dem, (events, flips) = dem_for(circuit), sample(circuit, 10_000)
    named = smd.make_decoder("neural", dem, checkpoint=name)
    ours, theirs = (
        (one.decode_batch(events) != flips).any(axis=1).sum()
        for one in (named, smd.make_decoder("matching", dem))
    )
    assert ours < theirs
    default = smd.make_decoder("neural", dem).predict_proba(events[:100])
    assert abs(default - named.predict_proba(events[:100])).max() > 1e-3


def test_the_papers_sycamore_checkpoint_beats_googles_correlated_matching(shared_data):
    (one,) = find_experiments(
        shared_data / "sycamore", distance=3, basis="X", patch="3_5", rounds=9
    )
    events, flips = (rows[1::2] for rows in one.shots())
    decoder = smd.make_decoder("neural", one.error_model(), checkpoint="paper_sycamore_d3_X_3_5")
    ours = decoder.decode_batch(events, bit_packed_shots=True)
    theirs = one.published_predictions()["correlated_matching"][1::2]
    assert (ours != flips).sum() < (theirs != flips).sum()
