import json
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pymatching
import pytest
import stim
from evaluation_helpers import noisy_circuit, register_scripted_decoder, run_smd
from rare_helpers import repetition, side_by_side

import smd
from smd.analysis.evaluation.choices import named_case
from smd.analysis.evaluation.results_file import read_results
from smd.analysis.statistics.calibration import kept_by_confidence


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    register_scripted_decoder(monkeypatch)


def without_time(rows):
    return [row | {"seconds": 0} for row in rows]


def test_a_second_call_and_the_command_give_the_same_counts(capsys):
    first, second = (
        smd.evaluate(noisy_circuit(), ["scripted"], max_shots=2e3, rounds=3, seed=5) for _ in "12"
    )
    assert without_time(first) == without_time(second)
    assert json.loads(json.dumps(first, allow_nan=False)) == first
    assert len({tuple(row) for row in first}) == 1
    noisy_circuit().to_file("c.stim")
    flags = "--circuit c.stim --decoder scripted --max_shots 2000 --seed 5 --csv a.csv"
    run_smd(capsys, "evaluate", *flags.split())
    stored = [(one.decoder, one.failures, one.seed) for one in read_results("a.csv")]
    assert [(row["decoder"], row["failures"], row["seed"]) for row in first] == stored
    _, matching, correlated = first
    assert correlated["ratio"] == correlated["failures"] / matching["failures"]
    assert matching["error_per_cycle"] < matching["error_low"] < matching["error_per_shot"]


def test_a_model_with_options_and_a_reference():
    dem = noisy_circuit().detector_error_model()
    decoders = ["matching", ("scripted", {"give_up": True}), ("libra", {"label": "vote"})]
    rows = smd.evaluate(dem, decoders, max_shots=50, reference="vote")
    assert [row["decoder"] for row in rows] == ["matching", "scripted give_up=True", "vote"]
    assert rows[1]["gave_up"] == rows[1]["failures"] == 50
    assert rows[0]["error_per_cycle"] is rows[0]["checkpoint"] is None


def test_named_circuits_make_a_sweep_with_a_report():
    Path("w<1>.json").write_text("[]")
    sweep = {
        f"d={d},p={p},r=1": smd.memory_circuit(distance=d, noise="depolarizing", p=p)
        for d in (3, 5)
        for p in (0.1, 0.2)
    }
    decoders = [("scripted", {"checkpoint": Path("w<1>.json"), "label": "mine"})]
    rows = smd.evaluate(sweep, decoders, reference="mine", max_shots=200, seed=7, report="a.html")
    assert [(row["distance"], row["p"], row["rounds"]) for row in rows[:2]] == [
        (3, 0.1, 1),
        (3, 0.2, 1),
    ]
    assert rows[0]["checkpoint"] == "w<1>.json"
    page = Path("a.html").read_text(encoding="utf-8")
    assert "w<1>" not in page
    for fact in "<code>w&lt;1&gt;.json", "<code>7<", f"smd {smd.__version__}", "<h2>Threshold":
        assert fact in page
    assert "max_shots=200" in page


def test_a_notebook_gets_a_bar(capsys, monkeypatch):
    smd.evaluate(noisy_circuit(), "matching", max_shots=10)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    smd.evaluate(noisy_circuit(), "matching", max_shots=10, progress=False)
    assert capsys.readouterr() == ("", "")
    smd.evaluate(noisy_circuit(), "matching", max_shots=10)
    assert "%|" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cause", "arguments"),
    [
        ("stim.Circuit.from_file", {"source": "mine.stim"}),
        ("no observable", {"source": stim.Circuit("M 0")}),
        ("at least one", {"source": {}}),
        ("at least one", {"decoders": []}),
        ("Unknown decoder", {"decoders": ["mwpm"]}),
        ("as a pair", {"decoders": [3]}),
        ("as a list", {"decoders": {"matching": {}}}),
        ("no option 'beam'", {"decoders": [("matching", {"beam": 3})]}),
        ("starts with a letter", {"decoders": [("matching", {"label": "=1+1"})]}),
        ("max_shots must", {"max_shots": 0}),
        ("max_shots must", {"max_shots": float("inf")}),
        ("workers must", {"workers": 0}),
        ("folder that exists", {"csv": "missing/a.csv"}),
    ],
)
def test_wrong_arguments(cause, arguments):
    with pytest.raises((ValueError, TypeError), match=cause):
        smd.evaluate(**{"source": noisy_circuit(), "decoders": ["matching"]} | arguments)


def test_a_repr_gives_the_options_and_the_checkpoint():
    dem = noisy_circuit().detector_error_model()
    Path("w.json").write_text("[]")
    assert repr(smd.make_decoder("scripted", dem, threads=2, checkpoint=Path("w.json"))) == (
        "<ScriptedDecoder detectors=24 observables=1 threads=2 checkpoint='w.json'>"
    )
    assert smd.make_decoder("matching", dem).checkpoints == ()


def test_a_report_discards_by_gap(tmp_path):
    circuit, path = smd.memory_circuit(distance=5, rounds=5, p=0.003), tmp_path / "a.csv"
    run = partial(smd.evaluate, circuit, ["neural", "tesseract"], reference="neural", csv=path)
    run(max_shots=600, report=tmp_path / "a.html")
    network, search = read_results(path)
    shots, failures = kept_by_confidence(network.counts)
    assert (shots[0], failures[0]) == (600, network.failures) and network.failures
    assert failures[np.searchsorted(-shots, -300)] == 0
    case = named_case("circuit", circuit, seed=0)
    decoder = smd.make_decoder("neural", case.dem())
    gaps = decoder.complementary_gaps(case.shots(0, 600)[0], bit_packed_shots=True)
    assert shots.tolist() == [(gaps >= nats).sum() for nats in np.unique(gaps.astype(int))]
    assert kept_by_confidence(search.counts) is None
    run(max_shots=700)
    assert kept_by_confidence(read_results(path)[0].counts)[0][0] == 700


def test_failures_by_observable(capsys):
    dem = side_by_side(*(repetition(3, p) for p in (0.05, 0.2, 1e-9)))
    decoders = ["matching", ("scripted", {"give_up": True})]
    options = {"reference": "matching", "csv": "a.csv"}
    smd.evaluate(dem, decoders, max_shots=700, **options)
    row, quitter = smd.evaluate(dem, decoders, max_shots=5000, **options)
    events, flips = named_case("model", dem, seed=0).shots(0, 5000)
    matching = pymatching.Matching.from_detector_error_model(dem)
    wrong = matching.decode_batch(events, bit_packed_shots=True) != flips
    assert row["failures_by_observable"] == wrong.sum(axis=0).tolist()
    assert quitter["failures_by_observable"] == [5000] * 3
    cells = " +".join(map(str, [row["failures"], *row["failures_by_observable"]]))
    assert re.search(f"matching +{cells}\n", run_smd(capsys, "evaluate", "--csv", "a.csv")[1])
    (single,) = smd.evaluate(repetition(3, 0.1), "matching", reference="matching", max_shots=999)
    assert single["failures_by_observable"] == [single["failures"]] != [0]
