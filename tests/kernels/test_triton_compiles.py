"""Compiles for real GPUs each launch that the Triton back end makes. No GPU is needed."""

import os
from types import SimpleNamespace

import pytest
import torch
from gpu_helpers import network_and_defects, shots_of_lengths, value_and_slopes

from smd.networks.mamba.mixer import MixerLayer
from smd.training.config.compose import compose_config
from smd.training.courses.warm_start import config_of

triton = pytest.importorskip("triton")
pytestmark = pytest.mark.skipif("TRITON_INTERPRET" in os.environ, reason="Triton is interpreting")


@pytest.fixture(params=[80, 90], ids="sm_{}".format)
def compiled(request, monkeypatch, tmp_path):
    """Makes a launch compile its kernel, and add its name to this list, instead of running it."""
    from triton.backends.compiler import GPUTarget

    gpu = SimpleNamespace(
        get_current_target=lambda: GPUTarget("cuda", request.param, 32),
        get_current_device=lambda: request.param,
        get_current_stream=lambda device: 0,
    )
    names, run = [], triton.JITFunction.run

    def compile_only(kernel, *arguments, **options):
        binary = run(kernel, *arguments, **options | {"warmup": True})
        assert f".target sm_{request.param}" in binary.asm["ptx"]
        assert binary.asm["cubin"].startswith(b"\x7fELF")
        names.append(kernel.__name__)

    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("triton.runtime.jit.driver", SimpleNamespace(active=gpu))
    monkeypatch.setattr(triton.JITFunction, "run", compile_only)
    return names


@pytest.fixture
def kernels():
    from smd.networks.kernels.triton_kernels import TritonKernels

    return TritonKernels()


@pytest.mark.parametrize(
    ("compiled", "width", "state", "bf16"),
    [(90, 320, 16, True), (80, 10, 5, False)],
    indirect=["compiled"],
)
def test_a_layer_compiles(compiled, kernels, width, state, bf16):
    sizes = compose_config(["model=paper", f"model.width={width}", f"model.state={state}"]).model
    layer = MixerLayer(config_of({**sizes, "tables": "lattice"}), 0, backward=False)
    with torch.autocast("cpu", enabled=bf16):
        out = layer(torch.zeros(3, width, requires_grad=True), shots_of_lengths([3]), kernels)
    out.sum().backward()
    names = ["norm", "convolution", "scan", "norm", "gate"]
    forward, backward = ([f"{name}_{way}" for name in names] for way in ("forward", "backward"))
    assert compiled == forward + backward[::-1]


def test_pairing_sums_compile(compiled, kernels):
    defects = network_and_defects(4, "torch", "cpu")[1]
    scores = torch.zeros(len(defects.links))
    kernels.pairing_sums(scores, defects)
    value_and_slopes(kernels.pairing_sums, [scores], defects)
    assert compiled == ["pairing_forward", "pairing_forward", "pairing_backward"]
