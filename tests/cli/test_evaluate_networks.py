"""The commands and sinter with real checkpoints."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import sinter
from evaluation_helpers import run_smd, write_shots
from networks import dem_for, memory, random_checkpoint

import smd
from smd.analysis.evaluation.cases import SampledCase
from smd.analysis.evaluation.results_file import read_results

SCRIPT = Path(__file__).parents[2] / "scripts" / "evaluate_ensemble.py"
CIRCUIT = memory()
SWEEP = ["--distance", 3, "--rounds", 6, "--p", 0.004, "--max_shots", 300]


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    paths = [str(tmp_path_factory.mktemp("d=3, run") / "best.safetensors") for _ in range(2)]
    for seed, path in enumerate(paths):
        random_checkpoint(CIRCUIT, seed, noise=0.5).save(path)
    return paths


def test_the_ensemble_script_scores_the_ensemble_and_each_member(capsys, tmp_path, members):
    to_arguments = runpy.run_path(str(SCRIPT))["evaluate_arguments"]
    outputs = ["--csv", tmp_path / "a.csv", "--report", tmp_path / "a.html"]
    assert run_smd(capsys, *to_arguments(["--checkpoint", *members]), *SWEEP, *outputs)[0] == 0
    results = {one.decoder: one for one in read_results(tmp_path / "a.csv")}
    events, flips = SampledCase(results["matching"].setting, str(CIRCUIT), True, 0).shots(0, 300)
    for label, paths in {
        "ensemble": members,
        "member 1": members[0],
        "member 2": members[1],
    }.items():
        decoder = smd.make_decoder("neural", dem_for(CIRCUIT), checkpoint=paths)
        predictions = decoder.decode_batch(events, bit_packed_shots=True)
        assert results[label].failures == (predictions != flips).sum()
    assert "One shot" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_network_that_cannot_explain_itself_still_gets_a_report(capsys, tmp_path, members):
    flags = ["--decoder", "neural", "backend=torch", "--checkpoint", members[0]]
    code, _, errors = run_smd(capsys, "evaluate", *flags, *SWEEP, "--report", tmp_path / "a.html")
    assert (code, "no picture of a shot" in errors) == (0, True)
    assert "Calibration" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_predict_takes_an_ensemble(capsys, tmp_path, members):
    events = CIRCUIT.compile_detector_sampler(seed=0).sample(200)
    write_shots(tmp_path / "shots.b8", events)
    CIRCUIT.to_file(tmp_path / "a.stim")
    files = ["--circuit", tmp_path / "a.stim", "--in", tmp_path / "shots.b8"]
    output = run_smd(capsys, "predict", "--checkpoint", *members, *files)[1]
    decoder = smd.make_decoder("neural", dem_for(CIRCUIT), checkpoint=members)
    assert np.array_equal(np.array(output.split(), int), decoder.decode_batch(events)[:, 0])


def test_sinter_workers_load_a_checkpoint(members):
    (stats,) = sinter.collect(
        num_workers=1,
        tasks=[sinter.Task(circuit=CIRCUIT)],
        decoders=["smd-neural"],
        custom_decoders=smd.sinter_decoders(checkpoint=members[0]),
        max_shots=500,
    )
    assert 0 < stats.errors < stats.shots == 500
