"""The paper's architecture, trained to count."""

import numpy as np
import onnxruntime
import pytest
import torch
from networks import memory
from training_runs import quick_run

import smd
import smd.nn
from smd.cli.main import main
from smd.data.bits import unpack
from smd.data.model_files import dem_of
from smd.engine.views import ModelViews
from smd.graph.error_model import ErrorModel
from smd.model.checkpoint import Checkpoint
from smd.networks.kinds import network_of
from smd.networks.mamba.batch import RowReader
from smd.training.counting.labels import CountLabels, sides
from smd.training.counting.wiring import increments
from smd.training.data.traced import TracedShots
from smd.training.partners import BOUNDARY

pytestmark = pytest.mark.filterwarnings("ignore:Th.* (result fails|checkpoint)")
COUNTING = ["budget=counting", "model.width=48", "model.layers=2"]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("counting")
    sizes = "model.gate_width=32", "data.batch_size=128", "data.part_defects=400"
    steps = "trainer.max_steps=300", "optimizer.matrix_lr=0.02", "validation.checks=1"
    return quick_run(folder, *COUNTING, *sizes, *steps)


def traced(circuit, count, lattice=None):
    dem = dem_of(circuit)
    errors, reader = ErrorModel.from_dem(dem), RowReader(ModelViews(dem).survey, lattice)
    shots = TracedShots.drawn(errors, count, np.random.default_rng(0))
    return errors, reader, shots, reader.read(shots.events)


def test_traced_shots_fire_as_often_as_stims():
    circuit, count = memory(3, 4, 0.01), 20_000
    shots = traced(circuit, count)[2]
    ours = np.column_stack([unpack(shots.events, circuit.num_detectors), shots.targets])
    theirs = circuit.compile_detector_sampler(seed=0).sample(count, append_observables=True)
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=0.02)


@pytest.mark.parametrize("distance", [3, 5])
def test_a_sites_side_is_matchings_answer_to_a_lone_defect(distance):
    dem = dem_of(memory(distance, 9))
    survey = ModelViews(dem).survey
    middle = np.flatnonzero(survey.detector_rounds == 4)
    lone = np.eye(dem.num_detectors, dtype=bool)[middle]
    answers = smd.make_decoder("matching", dem).decode_batch(lone)[:, 0]
    assert sides(survey.layout)[survey.detector_sites[middle]].tolist() == answers.tolist()


def test_the_count_at_each_cut_has_the_parity_of_the_errors_so_far():
    errors, reader, shots, rows = traced(memory(3, 8, 0.004), 60)
    cuts, counts = CountLabels(errors, reader).counts(shots.faults, rows)
    before, found = 0, dict(zip(cuts.tolist(), counts.tolist(), strict=True))
    assert 60 < len(cuts) < rows.num_defects
    for shot, (start, stop) in enumerate(zip(rows.offsets, rows.offsets[1:], strict=False)):
        happened = shots.faults[[shot]].indices
        places = [reader.position_of[errors.detectors[[one]].indices] for one in happened]
        flips = errors.observables[happened].toarray()[:, 0]
        for row in range(start, stop):
            limit = rows.positions[row] if row < stop - 1 else np.inf
            assert (row in found) == all(at.max() <= limit or at.min() > limit for at in places)
            if row in found:
                so_far = flips[[at.max() <= limit for at in places]].sum()
                assert (found[row] - before) % 2 == so_far % 2
        before = found[stop - 1] if stop > start else before


def test_the_two_ends_of_a_lone_error_name_each_other():
    errors, reader, shots, rows = traced(memory(3, 4, 0.0005), 400)
    labels, sites = CountLabels(errors, reader).partners(shots.faults, rows), 8
    lone = np.flatnonzero(np.diff(shots.faults.indptr) == 1)
    assert len(lone) > 50
    for shot in lone:
        own = slice(*rows.offsets[shot : shot + 2])
        positions = rows.positions[own]
        types = reader.layout.types[positions % sites]
        for at, kind, label in zip(positions, types, labels[own], strict=True):
            others = set(positions[types == kind]) - {at}
            named = (at // sites - 1) * sites + label - BOUNDARY - 1
            assert others == (set() if label == BOUNDARY else {named})


@pytest.mark.parametrize(("rounds", "p"), [(1, 0.003), (6, 0.003), (200, 0.002)])
def test_the_readout_gives_the_parity_of_the_count(trained, rounds, p):
    checkpoint, circuit = Checkpoint.load(trained), memory(3, rounds, p)
    *_, shots, rows = traced(circuit, 100, checkpoint.lattice)
    network, defects = network_of(checkpoint), rows.map(torch.from_numpy)
    with torch.no_grad():
        totals = np.append(0, increments(network.encode(defects)).double().cumsum(0))
        twin = network(defects).sigmoid()[:, 0]
    counts = np.diff(totals[rows.offsets])
    clear = abs(counts - counts.round()) < 0.49
    np.testing.assert_array_equal((twin > 0.5)[clear], counts.round()[clear] % 2)
    assert (twin[np.diff(rows.offsets) == 0] < 1e-5).all()
    engine = smd.make_decoder("neural", dem_of(circuit), checkpoint=trained)
    compiled = engine.predict_proba(shots.events, bit_packed_shots=True)[:, 0]
    np.testing.assert_allclose(compiled, twin, atol=0.05)


@pytest.mark.parametrize(
    ("name", "distance", "rounds", "p", "shots"),
    [
        (None, 3, 6, 0.004, 4000),
        ("paper_si1000_d5_Z", 5, 5, 0.0015, 20_000),
        ("paper_si1000_d5_Z", 5, 120, 0.0015, 1000),
    ],
)
def test_it_expects_as_many_logical_errors_as_it_makes(trained, name, distance, rounds, p, shots):
    circuit = smd.memory_circuit(distance=distance, rounds=rounds, p=p)
    events, flips = circuit.compile_detector_sampler(seed=3).sample(
        shots, separate_observables=True
    )
    decoder = smd.make_decoder("neural", dem_of(circuit), checkpoint=name or trained)
    chances = decoder.predict_proba(events)
    assert 2 / 3 < np.minimum(chances, 1 - chances).sum() / ((chances > 0.5) != flips).sum() < 1.5


def test_it_learns_to_decode(trained, tmp_path):
    circuit = memory(3, 6, 0.004)
    events, flips = circuit.compile_detector_sampler(seed=5).sample(4000, separate_observables=True)
    untrained = quick_run(tmp_path, *COUNTING, "trainer.max_steps=0")
    after, before = (
        (smd.make_decoder("neural", dem_of(circuit), checkpoint=one).decode_batch(events) != flips)
        for one in (trained, untrained)
    )
    assert after.sum() < 0.7 * min(before.sum(), flips.sum())


@pytest.mark.parametrize("more", [["loss.count=false"], ["basis=X"], ["optimizer=lion"]])
def test_a_warm_start_keeps_the_fixed_weights(trained, tmp_path, more):
    sizes = *COUNTING, "model.gate_width=32", "validation.select=last"
    before = Checkpoint.load(trained).weights
    after = Checkpoint.load(quick_run(tmp_path, *sizes, f"init={trained}", *more)).weights
    for name, weight in after.items():
        if name.startswith(("readout.blocks.0.1", "readout.heads", "layers.0.mamba")):
            np.testing.assert_array_equal(weight, before[name])
        elif name.endswith(("gate_out", "out_proj.weight")):
            assert not weight[:3].any() and (weight != before[name]).any()


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("model.width=32", "model.width=40 or more"),
        ("model.layers=1", "model.layers=2 or more"),
        ("model.readout=mlp", "model.readout=resblock"),
        ("model.dropout=0.1", "model.dropout=0"),
        ("data.masking=0.5", "data.masking=0"),
        ("teacher=neural", "'~teacher'"),
        ("device_noise.drift=0.1", "no device_noise"),
    ],
)
def test_what_cannot_count_is_refused(tmp_path, setting, advice):
    with pytest.raises(ValueError, match=advice):
        quick_run(tmp_path, *COUNTING, setting)


def test_it_exports_and_refuses_a_coarse_precision(trained, tmp_path):
    circuit = memory(3, 6, 0.004)
    assert main(["export", "--checkpoint", str(trained), "--out", str(tmp_path / "net.onnx")]) == 0
    model = smd.nn.load_model(trained).requires_grad_(False)
    batch = next(iter(smd.nn.ShotDataset(circuit, model=model)))
    inputs = {"features": batch.features.numpy(), "mask": batch.mask.numpy()}
    logits = onnxruntime.InferenceSession(tmp_path / "net.onnx").run(None, inputs)[0]
    np.testing.assert_allclose(logits, model(batch), atol=0.1)
    with torch.autocast("cpu"):
        np.testing.assert_allclose(logits, model(batch), atol=0.1)
    with pytest.raises(ValueError, match="Use float32"):
        smd.make_decoder("neural", dem_of(circuit), checkpoint=trained, precision="bf16")


def test_a_network_that_does_not_count_is_no_start(tmp_path):
    with pytest.raises(ValueError, match="Leave init= out"):
        quick_run(tmp_path, *COUNTING, "init=paper_si1000_d3_Z")
