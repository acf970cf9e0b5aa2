"""smd export."""

import json
import tomllib
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import stim
import torch
from networks import memory
from scipy.special import expit
from training_runs import MINE, own_run

import smd
from smd.cli.main import main
from smd.data.model_files import dem_of
from smd.model.lattice.alignment import align
from smd.model.lattice.layout import survey
from smd.model.store import load_checkpoints
from smd.nn import ShotDataset, load_model


def batches():
    for rounds, shots, p in (120, 9, 0.003), (3, 1, 0.01), (2, 4, 1e-9):
        yield next(iter(ShotDataset(memory(rounds=rounds, p=p), batch_size=shots)))


def exported(path, checkpoint, *flags):
    assert main(["export", "--checkpoint", str(checkpoint), "--out", str(path), *flags]) == 0
    if path.suffix == ".pt2":
        return torch.export.load(path).module(), None
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    names = [one.name for one in session.get_inputs()]

    def run(*inputs):
        return session.run(["logits"], {k: v.numpy() for k, v in zip(names, inputs, strict=True)})[
            0
        ]

    return run, names


def metadata_of(path):
    if path.suffix == ".onnx":
        return onnxruntime.InferenceSession(path).get_modelmeta().custom_metadata_map
    files = {"metadata.json": ""}
    torch.export.load(path, extra_files=files)
    return json.loads(files["metadata.json"])


def with_another_observable(circuit):
    """Times a stabilizer's last value, and with its last detectors in reverse order."""
    lines = str(circuit.flattened()).splitlines()
    *_, first, second, observable = lines
    data = [word for word in second.split() if word.startswith("rec") and int(word[4:-1]) >= -9]
    return stim.Circuit("\n".join([*lines[:-3], second, first, " ".join([observable, *data])]))


def assert_decodes_as_smd_does(run, circuit, checkpoint, **options):
    events, flips = circuit.compile_detector_sampler(seed=0).sample(500, separate_observables=True)
    decoder = smd.make_decoder("neural", dem_of(circuit), checkpoint=checkpoint, **options)
    for shots in events[:1] & False, events[:3] | True, events:
        logits = np.asarray(run(torch.tensor(shots)))
        np.testing.assert_allclose(expit(logits), decoder.predict_proba(shots), atol=0.01)
    return ((logits > 0) != flips).sum(), flips.sum()


def test_with_a_circuit_it_reads_its_events_and_predicts_its_observable(tmp_path):
    circuit = with_another_observable(smd.memory_circuit(distance=3, noise="uniform", p=0.003))
    lattice = load_checkpoints("paper_uniform_d3_Z")[0].lattice
    assert align(survey(dem_of(circuit)).layout, lattice.layout).gauge.any()
    given, path = circuit.without_noise(), tmp_path / "model.onnx"
    given.to_file(tmp_path / "c.stim")
    run, names = exported(path, "paper_uniform_d3_Z", "--circuit", str(tmp_path / "c.stim"))
    errors, flips = assert_decodes_as_smd_does(run, circuit, "paper_uniform_d3_Z")
    assert errors < flips / 4 and names == ["events"]
    told = metadata_of(path)
    assert "events: bool (shots, 24)" in told["reads"] and "circuit's obs" in told["predicts"]
    assert stim.Circuit(told["circuit"]) == given


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_another_model_takes_a_circuit_too(tmp_path):
    best, circuit = own_run(tmp_path / "run", *MINE), with_another_observable(memory(rounds=5))
    circuit.to_file(tmp_path / "c.stim")
    words = "--circuit", str(tmp_path / "c.stim"), "--model", "own_models.Mine"
    run, _ = exported(tmp_path / "model.pt2", best, *words)
    assert_decodes_as_smd_does(run, circuit, best, model="own_models.Mine")
    assert stim.Circuit(metadata_of(tmp_path / "model.pt2")["circuit"]) == circuit


def test_an_old_torch_gets_the_blame_and_the_extra_rules_it_out(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(torch, "__version__", "2.6.0")
    monkeypatch.setattr(torch.export, "export", None)
    assert main(["export", "--checkpoint", "paper_uniform_d3_Z", "--out", f"{tmp_path}/a.pt2"]) == 1
    message = capsys.readouterr().err
    assert "torch 2.6.0 failed" in message and "forward" not in message
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert message.split('"')[-2] in project["optional-dependencies"]["export"]


def test_the_papers_model_gives_our_logits_at_any_size(tmp_path):
    run, names = exported(tmp_path / "model.onnx", "paper_si1000_d3_Z")
    assert names == ["features", "mask"]
    told = metadata_of(tmp_path / "model.onnx")
    assert "mask: bool" in told["reads"] and "of the training circuit" in told["predicts"]
    assert len(json.loads(told["layout"])["sites"]) == 8
    model = load_model("paper_si1000_d3_Z").requires_grad_(False)
    for batch in batches():
        np.testing.assert_allclose(run(batch.features, batch.mask), model(batch), atol=1e-3)
    nothing = run(batch.features[:, :0], batch.mask[:, :0])
    np.testing.assert_allclose(nothing, model(batch), atol=1e-3)


@pytest.mark.filterwarnings("ignore:The result fails")
@pytest.mark.slow
def test_the_dense_model_gives_our_logits_for_any_rounds(tmp_path):
    best = own_run(tmp_path / "run", "model=dense", "model.layers=1", "model.width=16")
    run, names = exported(tmp_path / "dense.onnx", best)
    assert names == ["dense"]
    model = load_model(best).requires_grad_(False)
    for batch in batches():
        np.testing.assert_allclose(run(batch.dense), model(batch), atol=1e-3)


@pytest.mark.filterwarnings("ignore:The result fails")
def test_a_model_of_ones_own_becomes_a_torch_program(tmp_path):
    best = own_run(tmp_path / "run", *MINE)
    run, _ = exported(tmp_path / "mine.pt2", best, "--model", "own_models.Mine")
    model = load_model(best, model="own_models.Mine").requires_grad_(False)
    for batch in batches():
        found = run(batch.features, batch.mask, batch.dense)
        np.testing.assert_allclose(found, model(batch), atol=1e-3)


@pytest.mark.filterwarnings("ignore:The result fails")
def test_what_cannot_be_exported_is_refused_with_the_reason(tmp_path, capsys):
    own = "model=custom", "model._target_=own_models.Faulty", "+model.fault=loops"
    loops = own_run(tmp_path / "run", *own)
    memory(5).to_file(tmp_path / "run/c.stim")
    for words, message in [
        (f"paper_uniform_d3_Z --circuit {tmp_path}/run/c.stim --out a.onnx", "another layout"),
        ("general --out a.onnx", "sums over the matchings"),
        ("paper_uniform_d3_Z --out a.txt", ".pt2"),
        ("paper_uniform_d3_Z paper_uniform_d5_Z --out a.onnx", "different lattices"),
        (f"{loops} --out a.pt2", "own_models.Faulty"),
        (f"{loops} --out a.pt2 --model own_models.Faulty", "smd.nn.recur"),
    ]:
        capsys.readouterr()
        assert main(["export", "--checkpoint", *words.replace("a.", f"{tmp_path}/a.").split()]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
