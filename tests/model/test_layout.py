"""Layouts come from error models alone, and a checkpoint takes only its own."""

import re

import numpy as np
import pytest
import stim
from networks import dem_for, memory, random_checkpoint, sample

import smd
from smd.graph.coordinates import detector_coordinates
from smd.model.lattice.alignment import LayoutMismatch, align
from smd.model.lattice.layout import survey


def layout(circuit):
    return survey(dem_for(circuit)).layout


def rewritten(dem, move=lambda x, y, t: (x, y, t), order=None):
    """`dem` with its detectors moved, and detector k renamed order[k]."""
    order = np.arange(dem.num_detectors) if order is None else order
    errors = "\n".join(str(item) for item in dem.flattened() if item.type == "error")
    lines = [re.sub(r"D(\d+)", lambda found: f"D{order[int(found[1])]}", errors)]
    for detector, place in dem.get_detector_coordinates().items():
        lines.append(f"detector{move(*place[:3])} D{order[detector]}")
    return stim.DetectorErrorModel("\n".join(lines))


@pytest.mark.parametrize("task", ["surface_code:rotated_memory_x", "color_code:memory_xyz"])
def test_coordinates_equal_stims(task):
    circuit = stim.Circuit.generated(
        task, distance=3, rounds=40, after_clifford_depolarization=1e-3
    )
    dem = circuit.detector_error_model()
    wanted = [place[:3] for _, place in sorted(dem.get_detector_coordinates().items())]
    np.testing.assert_array_equal(detector_coordinates(dem), wanted)


@pytest.mark.parametrize("rounds", [1, 2, 3, 50, 100_000])
def test_a_layout_is_free_of_rounds_and_rates(rounds):
    alignment = align(layout(memory(rounds=rounds, p=0.001)), layout(memory()))
    assert not alignment.gauge.any()
    assert len(alignment.sites) == (4 if rounds == 1 else 8)


@pytest.mark.parametrize(
    "move",
    [
        lambda x, y, t: (x + 7.25, y - 100, 2 * t + 3),
        lambda x, y, t: (y, x, t),
        lambda x, y, t: (-y, x, t),
    ],
    ids=["shifted", "mirrored", "turned"],
)
def test_moving_and_renaming_detectors_keeps_the_answers(tmp_path, move):
    circuit = memory(rounds=20)
    # The code looks the same after half a turn, so only the priors give the same answer for both.
    random_checkpoint(circuit, noise=0.1 if move(0, 0, 0)[0] else 0).save(tmp_path / "c")
    dem, events = dem_for(circuit), sample(circuit, 50)[0]
    order = np.random.default_rng(0).permutation(dem.num_detectors)
    moved = smd.make_decoder("neural", rewritten(dem, move, order), checkpoint=tmp_path / "c")
    plain = smd.make_decoder("neural", dem, checkpoint=tmp_path / "c")
    np.testing.assert_allclose(
        moved.predict_proba(events[:, np.argsort(order)]),
        plain.predict_proba(events),
        atol=1e-6 if move(0, 0, 0)[0] else 0.1,
    )


def test_an_observable_on_another_line_gives_the_same_failures(tmp_path):
    circuit = memory()
    random_checkpoint(circuit).save(tmp_path / "c")
    dem, (events, flips) = dem_for(circuit).flattened(), sample(circuit, 200)
    model = survey(dem)
    site = model.detector_sites[model.detector_rounds == 0][1]
    crossed = set(np.flatnonzero(model.detector_sites == site))
    other = stim.DetectorErrorModel(
        "\n".join(
            str(item)
            + " L0"
            * (item.type == "error")
            * sum(t.is_relative_detector_id() and t.val in crossed for t in item.targets_copy())
            for item in dem
        )
    )
    other_flips = flips ^ (events[:, sorted(crossed)].sum(axis=1, keepdims=True) % 2 == 1)
    wrong = [
        smd.make_decoder("neural", model, checkpoint=tmp_path / "c").decode_batch(events) != truth
        for model, truth in ((dem, flips), (other, other_flips))
    ]
    assert (flips != other_flips).any()
    np.testing.assert_array_equal(*wrong)


@pytest.mark.parametrize(
    "other",
    [
        {"distance": 5},
        {"basis": "X"},
        {"noise": "uniform"},
        {"noise": "phenomenological"},
        {"noise": "depolarizing", "rounds": 1},
        {"code": "color"},
        {"detectors": "xz"},
    ],
    ids=str,
)
def test_other_layouts_are_refused(other):
    with pytest.raises(LayoutMismatch):
        align(layout(memory(**other)), layout(memory()))


def test_an_observable_that_is_no_logical_of_the_layout_is_refused():
    dem = dem_for(memory())
    without = stim.DetectorErrorModel(str(dem).replace(" L0", "") + "\nlogical_observable L0")
    with pytest.raises(LayoutMismatch, match="observables"):
        align(survey(without).layout, survey(dem).layout)


def test_looped_flattened_and_decomposed_models_read_alike():
    circuit = memory(rounds=40)
    dem = dem_for(circuit)
    forms = dem, dem.flattened(), circuit.detector_error_model(decompose_errors=True)
    first, *others = map(survey, forms)
    for other in others:
        assert other.layout.to_json() == first.layout.to_json()
        assert other.firing_rate == first.firing_rate


@pytest.mark.parametrize("noise", ["si1000", "uniform", "phenomenological", "depolarizing"])
def test_the_two_types_of_stabilizer_are_found(noise):
    found = layout(memory(distance=5, noise=noise, rounds=None))
    assert np.bincount(found.types).tolist() == [12, 12]
    for shape in found.shapes:
        assert np.bincount([found.types[site] for _, site in shape]).max() <= 2


def test_the_public_surface_circuits_fit_ours(shared_data):
    for basis in "XZ":
        public = stim.Circuit.from_file(shared_data / f"circuits/surface/d5_{basis}_p0.001.stim")
        alignment = align(layout(public), layout(memory(distance=5, basis=basis)))
        assert alignment.sites.tolist() == list(range(24))


@pytest.mark.parametrize("rounds", ["01", "50"])
def test_willow_circuits_share_a_layout(shared_data, rounds):
    short, other = (
        layout(stim.Circuit.from_file(shared_data / f"circuits/willow/d3_at_q4_5_X_r{r}.stim"))
        for r in ("10", rounds)
    )
    assert len(short.sites) == 8
    assert not align(other, short).gauge.any()


@pytest.mark.parametrize(
    "name", ["color/superdense_d3", "transversal_cx/d3", "bicycle/n72_k12_d6", "surface/d3"]
)
def test_the_priors_alone_decode_public_circuits(shared_data, tmp_path, name):
    circuit = stim.Circuit.from_file(shared_data / f"circuits/{name}_X_p0.001.stim")
    random_checkpoint(circuit, noise=0).save(tmp_path / "c")
    events, flips = sample(circuit, 300)
    decoder = smd.make_decoder("neural", dem_for(circuit), checkpoint=tmp_path / "c")
    probabilities = decoder.predict_proba(events)
    assert probabilities.shape == flips.shape
    assert np.isfinite(probabilities).all()
    if "bicycle" not in name:
        assert ((probabilities > 0.5) != flips).sum() < flips.sum()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("error(0.1) D0 L0", "D0 has no coordinates"),
        ("error(0.1) D0 D1 L0\ndetector(0, 0, 0) D0", "D1 has no coordinates"),
        ("error(0.1) D0\ndetector(0, 0, 0) D0", "needs detectors and observables"),
        ("error(0.1) D0 L0\nrepeat 2000 {\ndetector(0, 0, 0) D0\nshift_detectors(1) 1\n}", "2,000"),
        ("repeat 1000000000 {\nerror(0.1) D0 L0\nshift_detectors 1\n}", "limit"),
    ],
)
def test_unusable_models_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        survey(stim.DetectorErrorModel(text))
