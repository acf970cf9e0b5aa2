"""smd reproduce, on a few shots."""

import re
import shlex

import numpy as np
import pytest
import stim
from evaluation_helpers import write_sycamore_folder

import smd
from smd.cli.main import main
from smd.data.model_files import dem_of
from smd.model.store import shipped_files
from smd.paper import published
from smd.paper.by_basis import independent_components
from smd.paper.studies import STUDIES
from smd.training.config.compose import compose_config


def reproduced(capsys, *words):
    assert main(["reproduce", *map(str, words)]) == 0
    return capsys.readouterr().out


def rows(text, label):
    """The cells of each row that has this label."""
    lines = (line.strip() for line in text.splitlines())
    return [re.split(r"  +", line)[1:] for line in lines if line.startswith(f"{label}  ")]


def test_every_published_number_has_a_cell():
    points = {point for study in STUDIES.values() for point in study.points}
    kinds = published.RATIOS_PER_SHOT, published.RATIOS_PER_ROUND, published.MICROSECONDS
    assert {point for numbers in kinds for point, _ in numbers} <= points


def test_its_counts_are_those_of_smd_evaluate_and_stand_beside_the_papers(capsys, tmp_path):
    report = tmp_path / "<b>.html"
    text = reproduced(capsys, "table4", "--distance", 3, "--max_shots", 300, "--report", report)
    sweep = "--noise depolarizing --distance 3 --p 0.1 --checkpoint paper_depolarizing_d3"
    assert main(["evaluate", *sweep.split(), "--max_shots", "300"]) == 0
    evaluated = capsys.readouterr().out
    ours = dict(
        zip(
            re.split(r"  +", text.splitlines()[1].strip()),
            rows(text, "logical errors")[-1],
            strict=True,
        )
    )
    for column, decoder in ("matching", "matching"), ("SMD", "neural"):
        assert ours[column] == f"{rows(evaluated, decoder)[0][1]} in 300"
    assert rows(text, "the paper")[-2][0] == "0.11"
    page = report.read_text()
    assert ours["SMD"] in page and "data:image/svg" in page and "<b>" not in page


def test_a_cell_with_no_weights_shows_general_and_a_command_that_trains_some(capsys):
    text = reproduced(capsys, "figure4", "--distance", 7, "--max_shots", 20)
    assert text.splitlines()[1].split()[-2:] == ["SMD", "general"]
    assert all(
        row[-2] == "no weights" and "in 20" in row[-1] for row in rows(text, "logical errors")
    )
    config = compose_config(shlex.split(text.splitlines()[-1])[2:])
    assert (config.distance, config.data.noise, config.model.width) == (7, "uniform", 320)


def test_correlated_matching_also_runs_on_the_decomposition_that_suits_it(capsys):
    text = reproduced(capsys, "figure4", "--distance", 3, "--max_shots", 10_000)
    assert re.split(r"  +", text.splitlines()[1].strip())[1:3] == [
        "correlated",
        "correlated resplit=true",
    ]
    counts = [[int(cell.split()[0]) for cell in row[1:3]] for row in rows(text, "logical errors")]
    stims, ours = np.sum(counts, axis=0)
    assert ours < 0.95 * stims


def test_ones_own_weights_serve_the_cells_that_they_fit(capsys, tmp_path):
    files = [tmp_path / "a.safetensors", tmp_path / "b.safetensors"]
    for path in files:
        path.write_bytes(shipped_files()["paper_uniform_d3_Z"][0].read_bytes())
    words = "figure7", "--max_shots", 20, "--checkpoint", *files
    text = reproduced(capsys, *words, "--distance", 3, 5)
    assert f"d=3 p=0.003 rounds=3; SMD is {files[0]}, {files[1]}" in text
    assert "d=5 p=0.003 rounds=5; SMD is paper_uniform_d5_Z" in text
    assert "SMD ensemble" in text
    assert main(["reproduce", *map(str, words), "--distance", "5"]) == 1
    assert "fits no cell" in capsys.readouterr().err


def test_the_defects_are_those_that_stim_counts(capsys):
    text = reproduced(capsys, "table10", "--distance", 3, "--max_shots", 4000)
    circuit = smd.memory_circuit(distance=3, rounds=120, p=0.001)
    counts = circuit.compile_detector_sampler(seed=1).sample(4000).sum(axis=1)
    (mean, _, theirs), tail = rows(text, "mean defects")[0], rows(text, "99th percentile")[0][0]
    assert float(mean) == pytest.approx(counts.mean(), abs=0.8)
    assert float(tail) == pytest.approx(np.percentile(counts, 99), abs=4)
    assert (theirs, rows(text, "detectors")[0][0]) == ("27.2", str(circuit.num_detectors))


def test_figure_5_scores_the_odd_shots_from_three_rounds_on(capsys, tmp_path):
    for patch in "3_5", "5_3":
        for rounds in 1, 3, 5:
            write_sycamore_folder(tmp_path, rounds, patch=patch)
    text = reproduced(capsys, "figure5", "--data", tmp_path, "--report", tmp_path / "five.html")
    assert [row.count("2 in 400") for row in rows(text, "logical errors")[:2]] == [1, 1]
    assert "4 in 800" in rows(text, "logical errors")[2]
    assert "experiment=sycamore distance=3 basis=Z" in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("figure5", "zenodo.6804040"),
        ("table6 --data here", "Leave out --data"),
        ("table7 --distance 3", "Choose from: 5, 7"),
        ("table4 --checkpoint absent.safetensors", "no checkpoint file"),
        ("table4 --report page.png", ".html"),
    ],
)
def test_bad_input_is_refused_before_any_work(capsys, words, message):
    assert main(["reproduce", *words.split()]) == 1
    assert message in capsys.readouterr().err


def test_taking_the_bases_apart_leaves_no_hyperedge():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 ^ D2 L0\ndetector(1, 2) D3")
    wanted = "error(0.1) D0 D1\nerror(0.1) D2 L0\ndetector(1, 2) D3"
    assert independent_components(dem) == stim.DetectorErrorModel(wanted)
    whole = dem_of(smd.memory_circuit(distance=5, noise="depolarizing", p=0.1))
    errors = [one for one in independent_components(whole) if one.type == "error"]
    assert max(sum(t.is_relative_detector_id() for t in one.targets_copy()) for one in errors) == 2
