"""Checkpoints on a mock of the Hugging Face Hub."""

import http.server
import os
import subprocess
import sys
import threading
from unittest.mock import Mock

import pytest

import smd
from smd.model.store import load_checkpoints, local_name, shipped_files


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


@pytest.mark.parametrize(
    ("address", "kind", "revision", "file"),
    [
        ("lab/nets/d3/w@2", "model", None, "d3/w@2"),
        ("models/lab/nets/w", "model", None, "w"),
        ("lab/nets@refs/pr/1/d3/w", "model", "refs/pr/1", "d3/w"),
        ("models/lab/nets@refs%2Fpr%2F1/w", "model", "refs/pr/1", "w"),
        ("datasets/lab/nets@v1/w", "dataset", "v1", "w"),
    ],
)
def test_each_form_of_hub_address(address, kind, revision, file, monkeypatch):
    download = Mock(return_value="local")
    monkeypatch.setattr("huggingface_hub.hf_hub_download", download)
    assert local_name(f"hf://{address}") == "local"
    download.assert_called_once_with("lab/nets", file, repo_type=kind, revision=revision)


@pytest.mark.parametrize(
    "name", ["", "lab/nets", "models/lab/nets", "lab/nets/../w", "a b/c/d", "buckets/lab/nets/w"]
)
def test_a_malformed_hub_address_is_refused_before_any_request(name, monkeypatch):
    monkeypatch.setattr("huggingface_hub.hf_hub_download", None)
    with pytest.raises(ValueError, match="hf://owner/repo/file"):
        load_checkpoints(f"hf://{name}")
