"""The paper's architecture at budget=small, and the checkpoints that it made."""

from dataclasses import asdict

import numpy as np
import pytest
import torch
from networks import dem_for, sample
from torch.nn.functional import binary_cross_entropy_with_logits
from training_runs import SHORT_SHOTS, quick_run

import smd
from smd.data.bits import pack
from smd.data.devices import find_experiments
from smd.model.checkpoint import Checkpoint
from smd.model.store import shipped_folder
from smd.networks.mamba.module import MambaNetwork
from smd.training.config.compose import compose_config
from smd.training.config.settings import resolved
from smd.training.courses.warm_start import start_of_run
from smd.training.data.batches import Shots
from smd.training.data.sources import load_sources
from smd.training.data.streams import FreshShots
from smd.training.data.teacher import Teacher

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


def prefixed_batch(temperature):
    config = compose_config(
        ["budget=small", "data.rounds=6", "data.p=0.003", f"data.temperature={temperature}"]
    )
    sources = load_sources(config)
    start, _ = start_of_run(config, sources)
    teacher = Teacher(**resolved(config)["teacher"])
    stream = FreshShots(start, config.data, 0, sources.training, teacher)
    source, shots = next(stream.steps())
    return start, stream, source, shots, stream.batch(source, shots)


def test_a_prefix_gets_the_logit_and_the_label_of_its_defects_as_a_shot_alone():
    start, stream, source, shots, batch = prefixed_batch(1)
    reader, network = stream.reader(source), MambaNetwork(start.architecture, start.lattice).eval()
    position_of = reader.tables.reading.position_of
    events = np.zeros((len(batch.prefixes), source.dem.num_detectors), np.uint8)
    for row, (first, end) in zip(events, batch.prefixes, strict=True):
        row[:] = np.isin(position_of, batch.defects.positions[first:end])
    packed = pack(events)
    alone = Shots.unweighted(packed, stream.teacher.labels(source, packed)).batch(reader)
    ours = network(batch.defects, batch.prefixes)[len(shots) :]
    assert len(ours) > len(shots)
    losses = (
        binary_cross_entropy_with_logits(logits, targets, reduction="none")
        for logits, targets in (
            (ours, batch.targets[len(shots) :]),
            (network(alone.defects), alone.targets),
        )
    )
    torch.testing.assert_close(*losses, atol=1e-4, rtol=1e-4)


def test_a_temperature_divides_the_log_odds_of_the_labels():
    plain, soft = (prefixed_batch(temperature)[-1].targets.logit() for temperature in (1, 2))
    unsure = plain.abs() < 8
    assert unsure.sum() > 100
    torch.testing.assert_close(soft[unsure], plain[unsure] / 2, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_papers_checkpoint_has_its_recipes_model_and_is_picked_only_by_name(name):
    _, noise, distance, *_ = name.split("_")
    checkpoint = Checkpoint.load(shipped_folder() / f"{name}.safetensors")
    is_large = checkpoint.provenance.recipes[-1]["trainer"]["accelerator"] == "cuda"
    budget = "budget=gpu" if is_large else "budget=small"
    recipe = compose_config([f"experiment={noise}", budget]).model
    stored = asdict(checkpoint.architecture)
    assert all(recipe[key] == stored[key] for key in (*SIZES, "features", "scan", "readout"))

    circuit = smd.memory_circuit(distance=int(distance[1:]), noise=noise, p=SETTINGS[noise])
    shots = {"uniform": 4000, "depolarizing": 800}[noise] if is_large else 10_000
    dem, (events, flips) = dem_for(circuit), sample(circuit, shots)
    named = smd.make_decoder("neural", dem, checkpoint=name)
    ours, theirs = (
        (one.decode_batch(events) != flips).any(axis=1).sum()
        for one in (named, smd.make_decoder("matching", dem))
    )
    assert ours < theirs
    default = smd.make_decoder("neural", dem).predict_proba(events[:100])
    assert abs(default - named.predict_proba(events[:100])).max() > 1e-3


@pytest.mark.parametrize(
    ("name", "distance", "rounds", "p", "shots", "ratio"),
    [
        ("paper_si1000_d3_Z", 3, 120, 0.0015, 3000, 0.9),
        ("paper_si1000_d5_Z", 5, 120, 0.0015, 200, 1.3),  # A guess would have 6.
        pytest.param("paper_si1000_d5_Z", 5, 120, 0.0015, 4000, 1, marks=pytest.mark.slow),
        ("general_mamba", 5, 10, 0.004, 3000, 0.9),
    ],
)
def test_a_scan_over_many_rounds_keeps_up_with_matching(name, distance, rounds, p, shots, ratio):
    circuit = smd.memory_circuit(distance=distance, rounds=rounds, p=p)
    dem, (events, flips) = dem_for(circuit), sample(circuit, shots)
    ours, theirs = (
        (one.decode_batch(events) != flips).any(axis=1).sum()
        for one in (
            smd.make_decoder("neural", dem, checkpoint=name),
            smd.make_decoder("matching", dem),
        )
    )
    assert ours < ratio * theirs


@pytest.mark.parametrize("rounds", [10, 240])
def test_a_mean_readout_warns_of_runs_far_from_its_own_length(rounds):
    dem = dem_for(smd.memory_circuit(distance=3, rounds=rounds, p=0.0015))
    with pytest.warns(UserWarning, match="serves only 12 to 180 rounds"):
        smd.make_decoder("neural", dem, checkpoint="paper_si1000_d3_Z")


@pytest.mark.parametrize("rounds", [3, 35])
def test_a_checkpoint_warns_outside_the_rounds_that_its_recipe_states(tmp_path, rounds):
    stated = "+validation.served_rounds=[5,25]"
    weights = quick_run(tmp_path, "model=paper_small", "trainer.max_steps=0", stated)
    dem = dem_for(smd.memory_circuit(distance=3, rounds=rounds, p=0.004))
    with pytest.warns(UserWarning, match="serves only 5 to 25 rounds"):
        smd.make_decoder("neural", dem, checkpoint=weights)


@pytest.mark.parametrize(
    ("distance", "patch", "peer", "end"),
    [
        (3, "3_5", "correlated_matching", None),
        (5, "5_5", "pymatching", 5000),
        pytest.param(5, "5_5", "pymatching", None, marks=pytest.mark.slow),
    ],
)
def test_the_papers_sycamore_checkpoints_beat_googles_matching(
    shared_data, distance, patch, peer, end
):
    (one,) = find_experiments(
        shared_data / "sycamore", distance=distance, basis="X", patch=patch, rounds=9
    )
    events, flips = (rows[1:end:2] for rows in one.shots())
    name = f"paper_sycamore_d{distance}_X_{patch}"
    decoder = smd.make_decoder("neural", one.error_model(), checkpoint=name)
    ours = decoder.decode_batch(events, bit_packed_shots=True)
    theirs = one.published_predictions()[peer][1:end:2]
    assert (ours != flips).sum() < (theirs != flips).sum()


@pytest.mark.parametrize(("distance", "patch"), [(3, "3_5"), (5, "5_5")])
def test_the_papers_sycamore_checkpoints_warn_of_a_single_round(shared_data, distance, patch):
    (one,) = find_experiments(
        shared_data / "sycamore", distance=distance, basis="X", patch=patch, rounds=1
    )
    name = f"paper_sycamore_d{distance}_X_{patch}"
    with pytest.warns(UserWarning, match="serves only 2 to 37 rounds"):
        smd.make_decoder("neural", one.error_model(), checkpoint=name)
