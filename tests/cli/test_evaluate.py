import base64
import io
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pymatching
import pytest
import sinter
from evaluation_helpers import (
    assert_refused,
    noisy_circuit,
    register_scripted_decoder,
    run_smd,
    write_sycamore_folder,
    write_willow_folder,
)

import smd
from smd.analysis.evaluation.cases import SampledCase
from smd.analysis.evaluation.results_file import exclusive_use, read_results
from smd.analysis.report.rate_plots import plot_threshold
from smd.analysis.statistics.summaries import over_patches, over_rounds
from smd.data.devices import find_experiments
from smd.data.splits import training_mask

SAMPLE = Path(__file__).parents[1] / "analysis" / "samples" / "results_v1.csv"
SWEEP = "--noise uniform --distance 3 --p 0.01"


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    register_scripted_decoder(monkeypatch)


@pytest.fixture
def evaluate(capsys):
    def run(flags, *more):
        code, output, errors = run_smd(capsys, "evaluate", *flags.split(), *more)
        assert (code, errors) == (0, "")
        return output

    return run


def counts(path):
    return {
        (one.setting, one.decoder): (one.shots, one.failures, one.counts["shared_failures"])
        for one in read_results(path)
    }


def by_decoder(path):
    return {one.decoder: one for one in read_results(path)}


def test_counts_are_pymatchings_and_sinter_reads_them(evaluate):
    output = evaluate(f"--decoder correlated {SWEEP} --max_shots 9000 --csv a.csv")
    result = by_decoder("a.csv")["correlated"]
    case = SampledCase(result.setting, str(noisy_circuit()), True, 0)
    events, flips = case.shots(0, 9000)
    assert (events[:4000] != events[4096:8096]).any()
    plain, correlated = (
        pymatching.Matching.from_detector_error_model(
            case.dem(), enable_correlations=flag
        ).decode_batch(events, bit_packed_shots=True, enable_correlations=flag)
        != flips
        for flag in (False, True)
    )
    assert result.counts["shared_failures"] == (plain & correlated).sum()
    assert f"{correlated.sum() / plain.sum():.3f} [" in output
    stats = sinter.read_stats_from_csv_files("a.csv")
    assert [(one.decoder, one.errors, one.json_metadata["d"]) for one in stats] == [
        ("correlated", correlated.sum(), 3),
        ("matching", plain.sum(), 3),
    ]


def test_stops_and_added_decoders_change_no_count(evaluate):
    evaluate(f"--decoder matching {SWEEP} --max_shots 777 --csv steps.csv")
    evaluate(f"--decoder matching {SWEEP} --max_failures 100 --csv steps.csv")
    evaluate(f"--decoder scripted {SWEEP} --max_shots 300 --csv steps.csv")
    for name in "steps", "once":
        evaluate(f"--decoder scripted {SWEEP} --max_failures 400 --csv {name}.csv")
    assert counts("steps.csv") == counts("once.csv")
    assert min(one.failures for one in read_results("once.csv")) == 400
    assert len({one.shots for one in read_results("once.csv")}) == 1


def test_a_killed_run_with_workers_goes_on_to_the_same_counts(evaluate):
    flags = f"--decoder matching {SWEEP} 0.02"
    command = [sys.executable, "-m", "smd", "evaluate", *flags.split(), "--workers", "2"]
    with subprocess.Popen(
        [*command, "--max_shots", "1e9", "--csv", "killed.csv"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        while process.poll() is None and not os.path.exists("killed.csv"):
            time.sleep(0.02)
        process.kill()
        # The pipe closes only once the workers have ended too.
        process.communicate(timeout=60)
    shots = max(one.shots for one in read_results("killed.csv")) + 5000
    evaluate(f"{flags} --max_shots {shots} --csv killed.csv --workers 2")
    evaluate(f"{flags} --max_shots {shots} --csv whole.csv")
    assert counts("killed.csv") == counts("whole.csv")
    assert sorted(os.listdir()) == ["killed.csv", "whole.csv"]


def test_a_retrained_checkpoint_starts_new_rows(evaluate):
    for content, flags in ("[]", "--max_shots 200"), ("[ ]", "--max_shots 100"):
        Path("d3.json").write_text(content)
        evaluate(f"--decoder scripted --checkpoint d{{distance}}.json {SWEEP} {flags} --csv a.csv")
    assert [one.shots for one in read_results("a.csv") if one.decoder == "scripted"] == [200, 100]
    assert re.findall(r"scripted +(\d+)", evaluate("--csv a.csv")) == ["100"]


def test_no_failures_gives_a_bound_and_giving_up_fails(evaluate):
    flags = "--distance 3 5 --rounds 3 5 --p 1e-9 --max_shots 100 --report a.html --csv a.csv"
    assert "< 3.70e-02" in evaluate(f"--decoder scripted give_up=true label=quitter {flags}")
    quitter = by_decoder("a.csv")["quitter"]
    assert quitter.failures == quitter.counts["gave_up"] == 100


def test_files_take_their_facts_from_names_or_flags(evaluate):
    for rounds in 3, 6:
        noisy_circuit(rounds).to_file(f"d=3,p=0.01,r={rounds}.stim")
    output = evaluate("--decoder matching --max_shots 999 --circuit", *Path().glob("*.stim"))
    assert "d=3 p=0.01; rounds 3 to 6" in output
    noisy_circuit().detector_error_model().to_file("mine.dem")
    assert "per cycle" not in evaluate("--decoder matching --max_shots 99 --dem mine.dem")
    assert "per cycle" in evaluate("--decoder matching --max_shots 99 --dem mine.dem --rounds 3")


def test_device_shots_that_a_checkpoint_saw_are_refused(evaluate, capsys, tmp_path):
    folder, _, _ = write_sycamore_folder(tmp_path / "device")
    fingerprint = find_experiments(folder)[0].fingerprint
    flags = "--decoder scripted --checkpoint seen.json --data device"
    Path("seen.json").write_text(json.dumps([[fingerprint, "even"], ["other", "80/20"]]))
    evaluate(f"{flags} --csv odd.csv")
    google = by_decoder("odd.csv")["google_pymatching"]
    assert (google.shots, google.failures) == (200, 1)
    assert_refused(capsys, "trained on 200", "evaluate", *flags.split(), "--split", "none")

    Path("seen.json").write_text(json.dumps([[fingerprint, "even"], [fingerprint, "80/20"]]))
    seen = training_mask("80/20", 400)[1::2].sum()
    assert_refused(capsys, "--split 80/20 even", "evaluate", *flags.split())
    evaluate(f"{flags} --split 80/20 even --csv rest.csv")
    assert by_decoder("rest.csv")["scripted"].shots == 200 - seen
    assert "TRAINED ON" in evaluate(f"{flags} --allow_seen_shots --csv seen.csv")
    assert by_decoder("seen.csv")["scripted"].counts["seen"] == seen
    assert_refused(capsys, "stored result", "evaluate", *flags.split(), "--csv", "seen.csv")


def test_a_model_fitted_to_even_shots_never_scores_them(evaluate, tmp_path):
    folder, _, _ = write_sycamore_folder(tmp_path)
    (folder / "pij_from_even_for_odd.dem").write_text("error(0.1) D23 L0")
    evaluate("--decoder matching --data . --split none --csv all.csv")
    results = by_decoder("all.csv")
    assert results["google_pymatching"].failures == 201
    assert results["matching"].failures < 60


def test_willow_folders(evaluate, tmp_path):
    for basis in "XZ":
        for rounds in 1, 10, 50:
            write_willow_folder(tmp_path, basis, rounds)
    means = evaluate("--decoder matching --data .").partition("Mean over")[2]
    assert "willow (odd shots) d=3; X 4_5, Z 4_5; rounds 10 to 50" in means
    assert re.search(r"matching +800 +[1-9]", means)


def test_report_is_self_contained_and_keeps_text_as_text(evaluate):
    label = "a<script>$\\x$"
    flags = "--distance 3 5 --rounds 3 4 --p 0.004 0.006 --max_shots 500 --report a.html"
    evaluate(f"--decoder scripted label={label} {flags} --csv a.csv")
    page = Path("a.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "a&lt;script&gt;" in page
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    assert len(images) == page.count("src=") == 8
    assert all(b"<svg" in base64.b64decode(image) for image in images)


def test_every_table_names_the_checkpoints_even_from_a_file(evaluate):
    for distance in 3, 5:
        Path(f"d{distance}.json").write_text("[]")
    flags = "--distance 3 5 --rounds 3 4 --basis X Z --p 0.006 --max_shots 300 --csv a.csv"
    output = evaluate(f"--decoder scripted checkpoint=d{{distance}}.json label=mine {flags}")
    tables = output.split("\n\n")
    assert len(tables) == 4
    assert all(re.search(r"(?m)^  mine .* d3\.json", table) for table in tables)
    assert "d3.json, d5.json" in tables[-1]
    assert evaluate("--csv a.csv").count(".json") == output.count(".json")


def test_the_threshold_plot_has_a_curve_for_each_distance(evaluate, capsys):
    flags = "--decoder matching --distance 3 5 --p 0.004 0.008 --max_shots 300 --csv a.csv"
    evaluate(f"{flags} --threshold_plot a.png")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    results = read_results("a.csv")
    plain, *_ = plot_threshold(over_patches(over_rounds(results))).axes
    curves = dict(zip(*plain.get_legend_handles_labels()[::-1], strict=True))
    rates = [one.failures / 300 for one in results if one.decoder == "matching"]
    assert [*curves["d=3"].get_ydata(), *curves["d=5"].get_ydata()] == rates
    code, _, errors = run_smd(capsys, "evaluate", "--csv", SAMPLE, "--threshold_plot", "b.png")
    assert code == 1 and "two distances" in errors


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        run_smd(capsys, "--version")
    assert capsys.readouterr().out == f"smd {smd.__version__}\n"


def test_the_first_csv_format_still_opens(evaluate):
    result = by_decoder(SAMPLE)["correlated"]
    assert (result.shots, result.failures, result.setting.rounds) == (1000, 45, 3)
    assert "0.900 [" in evaluate("--plot a.png --csv", SAMPLE)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("cause", "old", "new"),
    [
        ("not a CSV of results", "strong_id", "notes"),
        ("needs a newer smd", 'smd_format"":1', 'smd_format"":2'),
        ("did not write it", "smd_format", "other"),
        ("impossible", "1000,45", "10,45"),
        ("not a number", "0.002000", "inf"),
        ("impossible", "0.002000", "-1"),
        ("row 2", "}", ""),
    ],
)
def test_a_wrong_csv_is_left_alone(capsys, cause, old, new):
    text = SAMPLE.read_text().replace(old, new)
    Path("a.csv").write_text(text)
    assert_refused(capsys, cause, *f"evaluate --decoder matching {SWEEP} --csv a.csv".split())
    assert Path("a.csv").read_text() == text


def test_tables_survive_an_ascii_terminal(evaluate, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", terminal)
        evaluate("--csv", SAMPLE)
    assert b"us/shot" in terminal.buffer.getvalue()


def test_other_runs_in_a_csv_are_kept(evaluate, capsys):
    shutil.copy(SAMPLE, "a.csv")
    flags = f"--decoder matching {SWEEP} --max_shots 10 --csv a.csv"
    with exclusive_use("a.csv"):
        assert_refused(capsys, "Another evaluation", "evaluate", *flags.split())
    evaluate(flags)
    assert read_results("a.csv")[:2] == read_results(SAMPLE)


@pytest.mark.parametrize(
    ("cause", "flags"),
    [
        ("Give the shots", ""),
        ("both --distance and --p", "--p 0.01"),
        ("--patch does not go with --p", f"{SWEEP} --patch 3_5"),
        ("same label", f"matching {SWEEP}"),
        ("not among the decoders", f"{SWEEP} --reference other"),
        ("no checkpoint file", f"neural {SWEEP} --checkpoint missing"),
        ("folder that exists", f"{SWEEP} --report missing/a.html"),
        ("would overwrite", f"{SWEEP} --csv a.html --report a.html"),
        ("Use .png", f"{SWEEP} --plot a.gif"),
    ],
)
def test_wrong_flags(capsys, cause, flags):
    assert_refused(capsys, cause, "evaluate", "--decoder", "matching", *flags.split())
    assert os.listdir() == []
