"""ShotDataset, its batches, and load_model."""

import itertools
import pickle

import numpy as np
import pytest
import stim
import torch
from networks import VARIANTS, dem_for, memory, random_checkpoint, sample
from torch.utils.data import DataLoader

import smd
import smd.nn
from smd.data.devices import find_experiments
from smd.engine.views import ModelViews
from smd.model.store import shipped_files
from smd.networks.kinds import reader_of
from smd.nn import ShotDataset, dataset, load_model

STIMS = stim.Circuit.generated(
    "surface_code:rotated_memory_z",
    distance=3,
    rounds=3,
    after_clifford_depolarization=0.004,
    before_measure_flip_probability=0.004,
    after_reset_flip_probability=0.004,
    before_round_data_depolarization=0.004,
)


def first(source, **options):
    return next(iter(ShotDataset(source, **options)))


def with_other_observable(circuit):
    """The same, but that the observable is multiplied by every detector of one stabilizer."""
    dem, text = dem_for(circuit).flattened(), []
    places = dem.get_detector_coordinates()
    chosen = {f"D{index}" for index, place in places.items() if place[:2] == places[0][:2]}
    for line in str(dem).splitlines():
        words = line.split()
        if line.startswith("error") and len(chosen & set(words)) % 2:
            words = [word for word in words if word != "L0"] + ["L0"] * ("L0" not in words)
        text.append(" ".join(words))
    return stim.DetectorErrorModel("\n".join(text))


def test_a_batch_holds_the_shots_that_stim_gave():
    circuit = memory(rounds=4, p=0.01)
    events, flips = sample(circuit, 50)
    events[3] = False
    batch = first(circuit, shots=events, flips=flips)
    places = np.array(list(circuit.get_detector_coordinates().values()))[:, :3]
    sites = np.unique(places[:, :2], axis=0, return_inverse=True)[1].ravel()
    dense = np.zeros((50, 5, 8), np.float32)
    dense[:, places[:, 2].astype(int), sites] = events
    assert not {"features", "mask", "dense"} & set(vars(batch))
    np.testing.assert_array_equal(batch.dense, dense)
    assert "features" not in vars(batch) and batch._defects is None
    np.testing.assert_array_equal(batch.flips, flips)
    np.testing.assert_array_equal(batch.mask.sum(dim=1), events.sum(axis=1))
    assert batch.features.dtype == torch.float32 and not batch.features[~batch.mask].any()

    shot, time, site = np.nonzero(dense)
    rows, around = batch.features[batch.mask].numpy(), np.pad(dense, ((0, 0), (1, 1), (0, 0)))
    np.testing.assert_allclose(rows[:, 2], time / 4)
    np.testing.assert_array_equal(rows[:, 8], around[shot, time, site])
    np.testing.assert_array_equal(rows[:, 9], around[shot, time + 2, site])
    np.testing.assert_array_equal(rows[:, 12], dense.cumsum(axis=1)[shot, time, site] % 2)


@pytest.mark.parametrize(
    "circuit",
    [memory(5, 9, 0.02), memory(3, 1, 0.1), memory(code="color"), memory(code="toric"), STIMS],
)
def test_the_quick_features_are_the_engines(circuit):
    network = random_checkpoint(circuit, **VARIANTS["mlp"])
    model, events = ModelViews(dem_for(circuit)), sample(circuit, 200, bit_packed=True)[0]
    events[0], events[1] = 0, 255
    ours, theirs = (
        one.read(events) for one in (reader_of(model, network), model.reader_for(network))
    )
    assert not len(ours.links)
    for name in "offsets", "positions", "features", "gauge":
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize("as_model", [False, True])
def test_seeds_epochs_workers_and_ranks_have_their_own_shots(as_model, monkeypatch):
    source = dem_for(memory()) if as_model else memory()

    def seen(batches, count=2):
        return [one.dense.numpy().tobytes() for one in itertools.islice(batches, count)]

    data = ShotDataset(source, batch_size=32)
    assert seen(data) == seen(data) == seen(pickle.loads(pickle.dumps(data)))
    every = seen(DataLoader(data, batch_size=None, num_workers=2), 4)
    every += seen(ShotDataset(source, batch_size=32, seed=1))
    monkeypatch.setattr(dataset, "_rank_and_count", lambda: (1, 2))
    sent = pickle.dumps(data)
    monkeypatch.undo()
    every += seen(pickle.loads(sent))
    data.set_epoch(1)
    every += seen(data)
    assert len(set(every)) == 10


def test_recorded_shots_come_once_and_each_rank_has_as_many_batches(monkeypatch):
    circuit = memory(p=0.03)
    events, flips = sample(circuit, 43)
    data = ShotDataset(circuit, shots=events, flips=flips, batch_size=10, shuffle=True)
    whole = first(circuit, shots=events).dense
    monkeypatch.setenv("WORLD_SIZE", "2")
    parts = []
    for rank in "01":
        monkeypatch.setenv("RANK", rank)
        parts.append([one.dense for one in DataLoader(data, batch_size=None, num_workers=2)])
    assert len(parts[0]) == len(parts[1]) == 3
    found = torch.cat(parts[0] + parts[1])
    assert len(found) == 43 and torch.equal(found.unique(dim=0), whole.unique(dim=0))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("circuit.stim", {}, "stim.Circuit"),
        (memory(p=0), {}, "no noise"),
        (memory(), {"batch_size": 0}, "batch_size"),
        (memory(), {"seed": -1}, "seed"),
        (memory(), {"model": torch.nn.Identity()}, "load_model"),
        (memory(), {"shots": np.zeros((2, 5))}, "shape"),
        (memory(), {"shots": np.zeros((2, 48)), "flips": np.zeros((3, 1))}, "flips must"),
        (memory(), {"flips": np.zeros((3, 1))}, "shots="),
    ],
)
def test_bad_input_is_refused(source, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ShotDataset(source, **options)


def model_for(name, shared_data_folder):
    words = name.removeprefix("paper_").replace("sites", "d3_X_3_5").split("_")
    if words[0] == "sycamore":
        place = {"distance": int(words[1][1]), "basis": words[2], "patch": "_".join(words[3:])}
        return find_experiments(shared_data_folder() / "sycamore", rounds=5, **place)[
            0
        ].error_model()
    if words[0] not in ("si1000", "uniform", "depolarizing"):
        return dem_for(memory())
    p = 0.1 if words[0] == "depolarizing" else 0.003
    basis = [*words, "Z"][2]
    return dem_for(smd.memory_circuit(distance=int(words[1][1:]), noise=words[0], p=p, basis=basis))


def assert_decodes_alike(name, dem):
    atol = 0.1 if name == "general_fast" else 2e-3  # Its decoder shows the network only windows.
    events = dem.compile_sampler(seed=0).sample(24)[0]
    model = load_model(name)
    with torch.no_grad():
        found = model(first(dem, shots=events, model=model)).sigmoid()
    decoder = smd.make_decoder("neural", dem, checkpoint=name, backend="cpu")
    np.testing.assert_allclose(found, decoder.predict_proba(events), atol=atol)
    np.testing.assert_array_equal(
        found > 0.5, smd.make_decoder("neural", dem, checkpoint=name).decode_batch(events)
    )


@pytest.mark.filterwarnings("ignore:Th. (checkpoint|noise)")
@pytest.mark.parametrize("name", [name for name in shipped_files() if name != "tanner"])
def test_every_shipped_checkpoint_loads_and_answers_as_its_decoder(name, request):
    assert_decodes_alike(name, model_for(name, lambda: request.getfixturevalue("shared_data")))


@pytest.mark.filterwarnings("ignore:Th. (checkpoint|noise)")
def test_a_batch_that_is_not_lined_up_is_refused_and_one_that_is_decodes():
    circuit = smd.memory_circuit(distance=3, noise="uniform", p=0.003)
    paper = load_model("paper_uniform_d3_Z")
    assert torch.equal(paper(first(circuit)), paper(first(circuit, model=paper)))
    shifted = with_other_observable(circuit)
    assert_decodes_alike("paper_uniform_d3_Z", shifted)
    for model, source in (paper, shifted), (load_model("general"), circuit):
        with pytest.raises(ValueError, match="model=model"):
            model(first(source))
    for attempt in lambda: paper(first(memory(5))), lambda: first(memory(5), model=paper):
        with pytest.raises(ValueError, match="another layout"):
            attempt()


def test_the_general_network_needs_no_lattice():
    dem, model = (
        stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1"),
        load_model("general"),
    )
    batch = first(dem, model=model, batch_size=50)
    assert torch.equal(model(batch) > 0, batch.flips > 0)
    with pytest.raises(ValueError, match="need a lattice"):
        _ = batch.features
    assert first(memory(), model=model).features.shape[2] == 13


def test_the_public_modules_make_up_the_shipped_network():
    ours = load_model("paper_uniform_d3_Z")
    network, layers = ours.members[0], []
    embedder, readout = smd.nn.Embedder(64), smd.nn.Readout(64, 1, kind="mlp")
    embedder.load_state_dict(network.embedder.state_dict())
    readout.pooled.load_state_dict(network.readout.state_dict())
    for layer in network.layers:
        mamba, gate = smd.nn.MambaLayer(64, expand=1, state=8), smd.nn.GatedDense(64, 128)
        mamba.mamba, mamba.gain = layer.mamba, layer.mamba_gain
        gate.gain, gate.gate_in, gate.gate_out = layer.gate_gain, layer.gate_in, layer.gate_out
        layers += [mamba, gate]
    batch = first(smd.memory_circuit(distance=3, noise="uniform", p=0.005), batch_size=64)
    found = readout(torch.nn.Sequential(embedder, *layers)(batch.features), batch.mask)
    torch.testing.assert_close(found, ours(batch), atol=1e-3, rtol=1e-4)
    weights = list(network.layers.parameters())
    slopes = (torch.autograd.grad(one.sum(), weights) for one in (found, ours(batch)))
    torch.testing.assert_close(*slopes, atol=1e-2, rtol=1e-3)
