"""smd export, and checkpoints on a hub."""

import http.server
import os
import subprocess
import sys
import threading

import numpy as np
import onnxruntime
import pytest
import torch
from networks import memory
from training_runs import MINE, own_run

import smd
from smd.cli.main import main
from smd.model.store import load_checkpoints, shipped_files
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


def test_the_papers_model_gives_our_logits_at_any_size(tmp_path):
    run, names = exported(tmp_path / "model.onnx", "paper_si1000_d3_Z")
    assert names == ["features", "mask"]
    model = load_model("paper_si1000_d3_Z").requires_grad_(False)
    for batch in batches():
        np.testing.assert_allclose(run(batch.features, batch.mask), model(batch), atol=1e-3)
    nothing = run(batch.features[:, :0], batch.mask[:, :0])
    np.testing.assert_allclose(nothing, model(batch), atol=1e-3)


@pytest.mark.filterwarnings("ignore:The result fails")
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
    for words, message in [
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


class Hub(http.server.BaseHTTPRequestHandler):
    """One file of one repository."""

    def do_HEAD(self):
        content = shipped_files()["paper_uniform_d3_Z"][0].read_bytes()
        found = self.path in (f"/lab/nets/resolve/{at}/d3/w.safetensors" for at in ("main", "v1"))
        self.send_response(200 if found else 404)
        self.send_header("Content-Length", str(len(content) * found))
        self.send_header("X-Repo-Commit", "a" * 40)
        self.send_header(*(("ETag", '"1"') if found else ("X-Error-Code", "EntryNotFound")))
        self.end_headers()
        if found and self.command == "GET":
            self.wfile.write(content)

    do_GET = do_HEAD

    def log_message(self, *_):
        pass


def test_a_checkpoint_comes_from_a_mock_of_the_hub(tmp_path):
    # The library reads its address on import, and so gets a process of its own.
    program = """if True:
        import pytest, smd
        circuit = smd.memory_circuit(distance=3, noise="uniform", p=0.003)
        names = [f"hf://lab/{repo}/d3/w.safetensors" for repo in ("nets", "nets@v1")]
        names.append("paper_uniform_d3_Z")
        decoders = [("neural", {"checkpoint": name}) for name in names]
        rows = smd.evaluate(circuit, decoders, max_shots=5000)
        assert rows[0]["failures"] == rows[1]["failures"] == rows[2]["failures"] > 0
        with pytest.raises(OSError, match="Cannot fetch hf://lab/nets/none"):
            smd.evaluate(circuit, [("neural", {"checkpoint": "hf://lab/nets/none"})])
    """
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        environment = {
            "HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "HF_HOME": str(tmp_path),
            "HF_HUB_DISABLE_TELEMETRY": "1",
            "HF_HUB_DISABLE_XET": "1",
            "HOME": str(tmp_path),
            "PYTHONPATH": os.path.dirname(smd.__path__[0]),
        }
        try:
            subprocess.run([sys.executable, "-c", program], env=environment, check=True)
        finally:
            server.shutdown()
    assert list(tmp_path.glob("hub/models--lab--nets/snapshots/*/d3/w.safetensors"))


@pytest.mark.parametrize("name", ["hf://", "hf://lab/nets", "hf://lab/nets/../w", "hf://a b/c/d"])
def test_a_malformed_hub_address_is_refused_before_any_request(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    with pytest.raises(ValueError, match="hf://owner/repo/file"):
        load_checkpoints(name)
