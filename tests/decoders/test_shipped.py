"""The checkpoints that come with the package."""

import warnings

import pytest
import stim
from networks import dem_for, sample

import smd
from smd.cli.main import main
from smd.data.devices import find_experiments
from smd.decoders.neural.shipped import (
    find_shipped,
    rates_fit,
    rounds_are_alike,
    shipped_checkpoints,
    shipped_folder,
)
from smd.model.alignment import align
from smd.model.layout import survey

SETTINGS = {"si1000": (15, 0.003), "uniform": (None, 0.005), "depolarizing": (None, 0.1)}


def named(*kinds):
    return [name for name in shipped_checkpoints() if name.startswith(kinds)]


def fits(dem):
    model = survey(dem)
    trained = find_shipped(model)[0]
    return rates_fit(model, align(model.layout, trained.layout), trained.provenance)


@pytest.mark.parametrize("extra", ["error(1) D100", "error(0.5) D100"])
def test_rates_do_not_fit_with_one_odd_round(extra):
    dem = dem_for(smd.memory_circuit(distance=5, rounds=8, noise="si1000", p=0.002))
    odd = stim.DetectorErrorModel(extra) + dem
    assert fits(dem) and rounds_are_alike(dem)
    assert not fits(odd) and not rounds_are_alike(odd)


@pytest.mark.parametrize("name", named(*SETTINGS))
def test_the_fitting_checkpoint_is_found_and_beats_matching(name):
    noise, distance, *basis = name.split("_")
    rounds, p = SETTINGS[noise]
    circuit = smd.memory_circuit(
        distance=int(distance[1:]), rounds=rounds, noise=noise, p=p, basis=(basis or "Z")[0]
    )
    dem, (events, flips) = dem_for(circuit), sample(circuit, 20_000 if distance == "d3" else 4000)
    assert find_shipped(survey(dem)) is shipped_checkpoints()[name]
    assert fits(dem) and rounds_are_alike(dem)
    with warnings.catch_warnings(action="error"):
        decoders = [smd.make_decoder(kind, dem) for kind in ("neural", "matching")]
    ours, theirs = ((one.decode_batch(events) != flips).any(axis=1).sum() for one in decoders)
    assert ours < theirs


@pytest.mark.parametrize("name", named("sycamore"))
def test_each_patch_finds_its_own_checkpoint(shared_data, name):
    _, distance, basis, patch = name.split("_", 3)
    root = shared_data / "sycamore"
    for one in find_experiments(root, distance=int(distance[1:]), basis=basis, patch=patch):
        members = find_shipped(survey(one.error_model()))
        assert members is shipped_checkpoints()[name]
        assert fits(one.error_model()) and rounds_are_alike(one.error_model())
        assert (one.fingerprint, "even") in members[0].provenance.seen_shots


@pytest.mark.parametrize("name", named("si1000"))
def test_the_public_surface_circuits_are_served(shared_data, name):
    path = shared_data / f"circuits/surface/{name.removeprefix('si1000_')}_p0.002.stim"
    assert (
        find_shipped(survey(dem_for(stim.Circuit.from_file(path)))) is shipped_checkpoints()[name]
    )


def test_every_checkpoint_is_listed_with_its_score(capsys):
    assert main(["checkpoints"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines[1:])) <= 100
    rows = {line.split()[0]: line.split() for line in lines if line}
    assert shipped_checkpoints()
    for name in shipped_checkpoints():
        assert float(rows[name][-2]) < 1
    assert sum(path.stat().st_size for path in shipped_folder().glob("*.*")) < 40e6
