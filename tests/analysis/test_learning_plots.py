import csv
from pathlib import Path

import pytest
from evaluation_helpers import noisy_circuit, run_smd

import smd
from smd.analysis.evaluation.results_file import read_results
from smd.analysis.report.learning_plots import (
    plot_against_training,
    plot_training_logs,
    validation_checks,
)
from smd.model.checkpoint import Checkpoint


def curves(axes):
    return dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))


@pytest.mark.filterwarnings("ignore:The result fails")
def test_a_report_plots_the_runs_that_it_scores(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    noisy_circuit().to_file("c.stim")
    keys = "trainer.max_steps=2 validation.shots=500 validation.checks=2 validation.keep_all=true"
    smd.train(noisy_circuit(), output="run", overrides=keys.split())
    steps = sorted(map(str, Path("run").glob("step_*.safetensors")))
    decoders = [word for step in steps for word in ("neural", f"checkpoint={step}")]
    flags = "evaluate --circuit c.stim --max_shots 500 --csv a.csv --report a.html --decoder"
    assert run_smd(capsys, *flags.split(), *decoders)[0] == 0
    for title in "Learning curves", "Error against training":
        assert f'alt="Plot: {title}"' in Path("a.html").read_text(encoding="utf-8")

    results = read_results("a.csv")
    with open("run/logs/version_0/metrics.csv") as file:
        checks = [row for row in csv.DictReader(file) if row["validation_error"]]
    logged = curves(plot_training_logs(results).axes[0])
    assert logged["run"].get_xydata().tolist() == [
        [float(row["shots"]), float(row["validation_error"])] for row in checks
    ]
    assert logged["matching"].get_ydata()[0] == float(checks[-1]["matching_error"])
    scored = curves(plot_against_training(results).axes[0])
    assert scored["run"].get_xydata().tolist() == [
        [Checkpoint.load(step).provenance.core_hours, one.rate]
        for step, one in zip(steps, results, strict=False)
    ]
    assert len(steps) > 1 and "correlated" in scored
    Path("run").rename("moved")
    assert plot_training_logs(results) is plot_against_training(results) is None


def test_a_resumed_run_makes_one_curve(tmp_path):
    logs = {2: "10,0.5\n,\n20,0.4\n30,0.3\n", 10: "30,0.25\n40,nan\n50,0.2\n60,0."}
    for version, rows in logs.items():
        (folder := tmp_path / "logs" / f"version_{version}").mkdir(parents=True)
        (folder / "metrics.csv").write_text(f"shots,validation_loss\n{rows}")
    found = [tuple(one.values()) for one in validation_checks(tmp_path)]
    assert found == [(10, 0.5), (20, 0.4), (30, 0.25), (50, 0.2)]
