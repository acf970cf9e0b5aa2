import csv
import json
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from evaluation_helpers import (
    ScriptedDecoder,
    assert_refused,
    noisy_circuit,
    register_scripted_decoder,
    run_smd,
    write_sycamore_folder,
)
from rare_helpers import repetition, repetition_rate

import smd
from smd.analysis.evaluation.choices import named_case
from smd.analysis.evaluation.results_file import read_results, write_results
from smd.analysis.report.panels import ESTIMATE_LABEL, styles_for
from smd.analysis.report.rate_plots import plot_against
from smd.analysis.statistics.footprints import footprints
from smd.analysis.statistics.results import Result, Setting
from smd.analysis.statistics.runs import Runs
from smd.analysis.statistics.summaries import over_patches, over_rounds, suppression_factors

SAMPLES = Path(__file__).parents[1] / "analysis" / "samples"
SWEEP = "evaluate --method splitting --decoder matching --reference matching --p 0.001"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    register_scripted_decoder(monkeypatch)


def estimate(dem, decoder="matching", **options):
    label = decoder if isinstance(decoder, str) else decoder[1]["label"]
    return smd.evaluate(dem, [decoder], method="splitting", reference=label, **options)[0]


def without_times(row):
    return row | {"seconds": None}


def test_an_exact_rate_and_its_failing_shots():
    dem = repetition(13, 0.02)
    rows = smd.evaluate(dem, "matching", method="splitting", failing_shots="bad", rounds=1)
    assert [row["decoder"] for row in rows] == ["matching", "correlated"]
    for row in rows:
        assert row["error_per_shot"] == pytest.approx(repetition_rate(13, 0.02), rel=0.15, abs=0)
        assert row["error_low"] < row["error_per_shot"] < row["error_high"]
        assert row["error_per_cycle"] == row["error_per_shot"]
        assert (row["method"], row["shots"], row["fewest_faults"]) == ("splitting", None, 7)
        assert row.keys() == smd.evaluate(dem, "matching", max_shots=1)[0].keys()
    assert rows[1]["ratio_low"] < rows[1]["ratio"] == pytest.approx(1, abs=0.2)
    (path,) = Path("bad").glob("*matching*.dets")
    shots, flips = stim.read_shot_data_file(
        path=path, format="dets", num_detectors=12, num_observables=1, separate_observables=True
    )
    assert len(shots) and (smd.make_decoder("matching", dem).decode_batch(shots) != flips).all()


def test_workers_and_a_kill_change_nothing():
    repetition(5, 0.01).to_file("model.dem")
    words = "evaluate --method splitting --decoder matching --reference matching --dem model.dem"
    words += " --relative_error 1e-9 --csv a.csv"
    with subprocess.Popen([sys.executable, "-m", "smd", *words.split()]) as process:
        while not Path("a.csv").exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    (killed,) = read_results("a.csv")
    assert len(killed.runs) > 1
    # How far the killed process got is a matter of timing, so keep a fixed part.
    write_results("a.csv", [replace(killed, runs=Runs(killed.runs.rates[:2], (1, 1)))])
    source = {"model.dem": repetition(5, 0.01)}
    resumed = estimate(source, csv="a.csv", relative_error=0.025, workers=2)
    fresh = estimate(source, relative_error=0.025)
    assert without_times(resumed) == without_times(fresh)
    assert fresh["runs"] > 12 and len(read_results("a.csv")) == 1
    assert estimate(source, csv="a.csv")["seconds"] == pytest.approx(resumed["seconds"], abs=1e-5)


def test_giving_up_is_failing():
    row = estimate(repetition(5, 0.01), ("scripted", {"give_up": True, "label": "quitter"}))
    assert row["error_per_shot"] == pytest.approx(1, abs=0.01)
    assert row["gave_up"] > 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("error(0.01) D0 L0\nerror(0.01) D1", "does not fail even"),
        ("detector D0\nlogical_observable L0", "does not fail even"),
        ("error(0.4) D0\nerror(1e-40) D1 L0\nerror(1e-40) D1 D2 L1", "cannot be raised"),
    ],
)
def test_a_model_that_gives_no_failures(text, cause):
    for _ in range(2):
        with pytest.warns(UserWarning, match=cause):
            row = estimate(stim.DetectorErrorModel(text), "tesseract", csv="a.csv")
        assert (row["error_per_shot"], row["fewest_faults"]) == (0, None)
        assert 0 < row["error_high"] < 0.01


def test_the_time_limit(monkeypatch, capsys):
    decode = ScriptedDecoder._decode_packed
    monkeypatch.setattr(
        ScriptedDecoder, "_decode_packed", lambda *given: time.sleep(0.1) or decode(*given)
    )
    with pytest.warns(UserWarning, match="ran out of time with no estimate"):
        row = estimate(noisy_circuit(), "scripted", max_seconds=0.2, report="a.html")
    assert row["error_per_shot"] is row["error_high"] is None
    assert "no estimate yet" in Path("a.html").read_text()
    with pytest.warns(UserWarning, match=r"ran out of time at \+"):
        row = estimate(repetition(5, 0.01), relative_error=1e-9, max_seconds=1, progress=True)
    assert row["error_per_shot"] == pytest.approx(repetition_rate(5, 0.01), rel=0.3)
    assert "matching, pilot run" in capsys.readouterr().err


def test_estimates_are_marked_everywhere(capsys):
    shutil.copy(SAMPLES / "results_v1.csv", "a.csv")
    counted = read_results("a.csv")
    outputs = "--csv a.csv --report a.html --footprint_plot a.svg --distance 3 5"
    code, output, _ = run_smd(capsys, *SWEEP.split(), *outputs.split())
    assert code == 0 and Path("a.svg").exists()
    for text in output, Path("a.html").read_text():
        assert "Estimates by splitting, not counts" in text
        assert "Λ" in text and "Footprint for a logical error rate of 1e-12" in text
    assert 'alt="Plot: Footprint"' in text
    results = read_results("a.csv")
    assert results[:2] == counted and [one.qubits for one in results[2:]] == [17, 49]
    stats = sinter.read_stats_from_csv_files("a.csv")
    assert [(one.shots, one.errors) for one in stats] == [(1000, 50), (1000, 45), (0, 0), (0, 0)]
    figure = plot_against("distance", over_rounds(results), styles_for(["matching"]))
    assert figure.legends[0].texts[-1].get_text() == ESTIMATE_LABEL
    stored = run_smd(capsys, "evaluate", "--csv", "a.csv", "--report", "b.html")[1]
    assert "Failures on the same shots" in stored and stored.endswith(output)


def test_a_version_2_file_opens():
    estimated, bounded = read_results(SAMPLES / "results_v2.csv")
    assert estimated.rate == pytest.approx(repetition_rate(7, 0.01), rel=0.1)
    assert (len(estimated.runs), estimated.runs.fewest_faults) == (12, 4)
    assert bounded.runs.dead_end and bounded.interval[1] == pytest.approx(3.84e-4, rel=0.01)


@pytest.mark.parametrize(
    "change",
    [
        {"rates": [-1.0] * 12},
        {"rates": [float("nan")] * 12},
        {"efforts": [1]},
        {"efforts": [0] * 12},
        {"smallest": [{"faults": 1, "detectors": ["x"], "observables": []}]},
        {"smallest": 3},
    ],
)
def test_a_damaged_estimate_is_refused(change):
    with open(SAMPLES / "results_v2.csv") as file:
        header, row, _ = csv.reader(file)
    metadata = json.loads(row[6])
    metadata["estimate"] |= change
    with open("a.csv", "w") as file:
        csv.writer(file).writerows([header, [*row[:6], json.dumps(metadata), row[7]]])
    with pytest.raises(ValueError, match=r"row 2 .*estimate is damaged"):
        read_results("a.csv")


def test_suppression_and_footprint_of_a_known_law():
    def result(distance, rate):
        runs = Runs((0.9 * rate, 1.1 * rate) * 6, (1,) * 12)
        setting = Setting("law", distance=distance, p=0.001, rounds=distance)
        return Result(str(distance), setting, "a", "a", qubits=2 * distance**2, runs=runs)

    # A tenth for each step of two, so 1e-12 at d=23. The smallest code is off that line.
    means = over_patches(over_rounds([result(d, 10 ** (-(d + 1) / 2)) for d in (9, 11, 13)]))
    (found,) = footprints([*over_rounds([result(3, 1e-4)]), *means], 1e-12)
    assert found.distance[1] < found.distance[0] == pytest.approx(23, abs=0.01)
    assert found.qubits[0] == pytest.approx(2 * 23**2, rel=0.01)
    assert suppression_factors(means)[0][3].value == pytest.approx(10 * (13 / 9) ** 0.5, rel=0.01)
    assert footprints(over_rounds([result(d, 1e-6) for d in (9, 11)]), 1e-12) == []


def test_qubits_are_those_in_use():
    gappy = stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds=70)
    gappy += stim.Circuit("MPP(0.1) !X1*Y900\nMPAD 0\nCX rec[-99] 1\nE(0.1) Z901")
    assert named_case("a", gappy, seed=0).qubits == 49 + 2


@pytest.mark.parametrize(
    ("cause", "flags"),
    [
        ("max_shots goes with the method sampling", "--max_shots 10"),
        ("plot goes with the method sampling", "--plot a.png"),
        ("relative_error goes with the method split", "--method sampling --relative_error 1"),
        ("relative_error must be above 0", "--relative_error 0"),
        ("such as 0.25", "--relative_error 25"),
        ("max_seconds must be above 0", "--max_seconds nan"),
        ("target_rate must be above 0", "--target_rate 12"),
        ("Name a folder", f"--failing_shots {__file__}"),
        ("folder that exists", "--failing_shots no/such"),
    ],
)
def test_flags_that_cannot_work(capsys, cause, flags):
    assert_refused(capsys, cause, *SWEEP.split(), "--distance", 3, *flags.split())


def test_other_refusals(capsys):
    write_sycamore_folder(Path("device"))
    assert_refused(capsys, "recorded shots", *SWEEP.split()[:-2], "--data", "device")
    with pytest.raises(ValueError, match="Choose from: sampling, splitting"):
        smd.evaluate(repetition(3, 0.1), method="split")
    with pytest.raises(ValueError, match="must be a number"):
        estimate(repetition(3, 0.1), relative_error="25%")
    assert estimate(repetition(3, 0.1), relative_error=np.float32(0.5))["runs"] == 12
