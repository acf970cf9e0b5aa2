import shutil

import numpy as np
import pytest
import stim
from evaluation_helpers import write_sycamore_folder, write_willow_folder

from smd.data.bits import pack
from smd.data.devices import find_experiments
from smd.data.splits import training_mask


def facts(experiment):
    names = "device", "distance", "basis", "patch", "rounds"
    return tuple(getattr(experiment, name) for name in names)


def test_splits_never_change():
    assert training_mask("even", 5).tolist() == [1, 0, 1, 0, 1]
    assert np.flatnonzero(~training_mask("80/20", 20)).tolist() == [0, 10, 11, 17]
    assert training_mask("50/50", 50_000).sum() == 25_000
    assert abs(training_mask("50/50", 50_000)[::2].mean() - 0.5) < 0.01
    with pytest.raises(ValueError, match="Choose from"):
        training_mask("odd", 10)


def test_sycamore_layout(tmp_path):
    write_sycamore_folder(tmp_path / "release", rounds=11)
    folder, events, flips = write_sycamore_folder(tmp_path / "release", rounds=3)
    (folder / "pij_from_odd_for_even.dem").write_text("never read")
    assert [one.rounds for one in find_experiments(tmp_path)] == [3, 11]
    (experiment,) = find_experiments(tmp_path, distance=3, basis="Z", patch="3_5", rounds=3)
    assert find_experiments(folder) == [experiment]
    assert facts(experiment) == ("sycamore", 3, "Z", "3_5", 3)
    assert np.array_equal(experiment.shots()[0], pack(events))
    assert np.array_equal(experiment.shots()[1], flips)
    fitted = stim.DetectorErrorModel.from_file(folder / "pij_from_even_for_odd.dem")
    assert experiment.error_model() == fitted != experiment.calibration_model()
    assert (experiment.published_predictions()["pymatching"] != flips).sum() == 201
    (folder / "pij_from_even_for_odd.dem").unlink()
    with pytest.raises(ValueError, match="has no pij_from_even_for_odd"):
        experiment.error_model()


def test_wrong_folders_name_the_cause(tmp_path):
    with pytest.raises(ValueError, match="holds no experiment"):
        find_experiments(tmp_path)
    folder, _, _ = write_sycamore_folder(tmp_path)
    with pytest.raises(ValueError, match="Choose from: 3_5"):
        find_experiments(tmp_path, patch="5_3")
    (folder / "obs_flips_actual.01").write_text("0\n1\n")
    with pytest.raises(ValueError, match="has 2 shots, but its experiment has 400"):
        find_experiments(tmp_path)[0].shots()


def test_raw_measurements_in_a_renamed_folder_give_the_released_shots(shared_data, tmp_path):
    (released,) = find_experiments(shared_data / "sycamore", distance=5, basis="X", rounds=3)
    for name in "measurements.b8", "sweep.b8", "circuit_ideal.stim", "properties.yml":
        shutil.copyfile(released.folder / name, tmp_path / name)
    (raw,) = find_experiments(tmp_path)
    assert facts(raw) == facts(released)
    assert raw.fingerprint == released.fingerprint
    assert np.array_equal(raw.shots()[1], released.shots()[1])
    (tmp_path / "sweep.b8").unlink()
    with pytest.raises(ValueError, match="has no sweep"):
        raw.shots()


def test_fingerprints_never_change(shared_data):
    (experiment,) = find_experiments(shared_data / "sycamore" / "surface_code_bX_d3_r03_center_3_5")
    assert experiment.fingerprint == "cdf2a98e75b56061"


def test_willow_layout(tmp_path):
    folder, events, flips = write_willow_folder(tmp_path, "X", 10)
    (experiment,) = find_experiments(tmp_path)
    assert facts(experiment) == ("willow", 3, "X", "4_5", 10)
    assert np.array_equal(experiment.shots()[0], pack(events))
    assert np.array_equal(experiment.published_predictions()["oracle"], flips)
    assert experiment.error_model().num_detectors == events.shape[1]
    fingerprint = experiment.fingerprint
    (moved,) = find_experiments(folder.rename(tmp_path / "mine"))
    assert (facts(moved), moved.fingerprint) == (facts(experiment), fingerprint)


PROPERTIES = """\
--- # saved again by a script
"type": 'surface_code_memory_experiment'
basis: "z"
rounds: 011  # not octal
distance: "3"
center_data_qubit_row: 3.0
center_data_qubit_col:\t'5'
"""
METADATA = '{"basis": "X", "rounds": 10, "distance": "3", "data_qubit_coords": [[4, 5]]}'


def described(folder, name, text):
    (folder / "detection_events.b8").touch()
    (folder / name).write_text(text)
    return facts(*find_experiments(folder))


def test_descriptions_may_be_any_yaml(tmp_path):
    assert described(tmp_path, "properties.yml", PROPERTIES) == ("sycamore", 3, "Z", "3_5", 11)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("properties.yml", PROPERTIES.replace("011", ".inf"), "rounds must be a whole number"),
        ("properties.yml", PROPERTIES.replace("011", "[1]"), "rounds must be a single value"),
        ("properties.yml", PROPERTIES.replace("distance", "d"), "it has no distance"),
        ("properties.yml", PROPERTIES.replace('"z"', "Y"), "basis must be X or Z"),
        ("properties.yml", "rounds: [", "does not describe an experiment"),
        ("properties.yml", "", "no keys"),
        ("metadata.json", METADATA.replace("10", "Infinity"), "rounds must be a whole number"),
        ("metadata.json", METADATA.replace("10", "2.5"), "rounds must be a whole number"),
        ("metadata.json", METADATA.replace("4", "NaN"), "pairs of numbers"),
        ("metadata.json", "[" * 100_000, "does not describe an experiment"),
    ],
    ids=range(10),
)
def test_bad_descriptions_name_the_cause(tmp_path, name, text, cause):
    with pytest.raises(ValueError, match=cause):
        described(tmp_path, name, text)
