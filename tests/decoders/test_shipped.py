"""The checkpoints that come with the package."""

import warnings

import pytest
import stim
from networks import dem_for, sample

import smd
from smd.cli.main import main
from smd.data.devices import find_experiments
from smd.decoders.neural.choice import device_names
from smd.model.store import shipped, shipped_files, shipped_folder

SETTINGS = {"si1000": (15, 0.003), "uniform": (None, 0.005), "depolarizing": (None, 0.1)}


def named(*kinds):
    return [name for name in shipped_files() if name.startswith(kinds)]


@pytest.mark.parametrize("extra", ["error(1) D100", "error(0.5) D100"])
def test_a_lattice_network_warns_of_one_odd_round(extra):
    dem = dem_for(smd.memory_circuit(distance=5, rounds=8, noise="si1000", p=0.002))
    odd = stim.DetectorErrorModel(extra) + dem
    assert smd.make_decoder("neural", odd).checkpoints == ("general",)
    with pytest.warns(UserWarning, match="cannot see rates"):
        smd.make_decoder("neural", odd, checkpoint="si1000_d5_Z")


@pytest.mark.parametrize(
    "options",
    [
        {"distance": 3, "rounds": 40, "p": 0.002, "basis": "X"},
        {"distance": 3, "rounds": 9, "p": 0.005},
        {"distance": 3, "rounds": 9, "p": 0.01, "noise": "uniform"},
        {"distance": 5, "noise": "depolarizing", "p": 0.08},
    ],
)
def test_the_general_network_is_the_default_on_simulated_noise(options):
    dem = dem_for(smd.memory_circuit(**options))
    assert smd.make_decoder("neural", dem).checkpoints == ("general",)


@pytest.mark.parametrize("name", named(*SETTINGS))
def test_a_lattice_network_beats_matching(name):
    noise, distance, *basis = name.split("_")
    rounds, p = SETTINGS[noise]
    circuit = smd.memory_circuit(
        distance=int(distance[1:]), rounds=rounds, noise=noise, p=p, basis=(basis or "Z")[0]
    )
    dem, (events, flips) = dem_for(circuit), sample(circuit, 20_000 if distance == "d3" else 4000)
    with warnings.catch_warnings(action="error"):
        decoders = (
            smd.make_decoder("neural", dem, checkpoint=name),
            smd.make_decoder("matching", dem),
        )
    ours, theirs = ((one.decode_batch(events) != flips).any(axis=1).sum() for one in decoders)
    assert ours < theirs


@pytest.mark.parametrize("name", named("sycamore_d"))
def test_each_patch_finds_its_own_checkpoint(shared_data, name):
    _, distance, basis, patch = name.split("_", 3)
    root = shared_data / "sycamore"
    for one in find_experiments(root, distance=int(distance[1:]), basis=basis, patch=patch):
        assert device_names(one) == [name, "sycamore_sites"]
        for member in (*shipped(name), *shipped("sycamore_sites")):
            assert (one.fingerprint, "even") in member.provenance.seen_shots


def test_device_data_brings_its_own_networks_to_neural_alone(shared_data, capsys):
    folder = shared_data / "sycamore/surface_code_bX_d3_r03_center_3_5"

    def mistakes(*flags):
        assert main(["count_mistakes", "--data", str(folder), *flags]) == 0
        return capsys.readouterr().out

    own = mistakes("--decoder", "neural", "--checkpoint", "sycamore_d3_X_3_5", "sycamore_sites")
    assert mistakes("--decoder", "neural") == own != mistakes("--checkpoint", "general")
    cascade = "--decoder", "cascade"
    assert mistakes(*cascade) != mistakes(
        *cascade, "--checkpoint", "sycamore_d3_X_3_5", "sycamore_sites"
    )


@pytest.mark.parametrize("name", named("si1000"))
def test_the_public_surface_circuits_are_served(shared_data, name):
    path = shared_data / f"circuits/surface/{name.removeprefix('si1000_')}_p0.002.stim"
    with warnings.catch_warnings(action="error"):
        decoder = smd.make_decoder("neural", dem_for(stim.Circuit.from_file(path)), checkpoint=name)
    assert decoder.checkpoints == (name,)


def test_every_checkpoint_is_listed_with_its_score(capsys):
    assert main(["checkpoints"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines[1:])) <= 100
    rows = {line.split()[0]: line.split() for line in lines if line}
    assert shipped_files()
    for name in shipped_files():
        assert float(rows[name][-2]) < 1
    assert sum(path.stat().st_size for path in shipped_folder().glob("*.*")) < 40e6
