"""Compiles for real GPUs each launch that the Triton back end makes. No GPU is needed."""

import os
from types import SimpleNamespace

import pytest
import torch
from gpu_helpers import network_and_defects, scan_inputs, shots_of_lengths, value_and_slopes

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
    from smd.nn.kernels.triton_kernels import TritonKernels

    return TritonKernels()


@pytest.mark.parametrize(
    ("channels", "states", "dtype"), [(640, 16, torch.bfloat16), (20, 5, torch.float32)]
)
def test_scan_compiles(compiled, kernels, channels, states, dtype):
    x, delta, a, b, c, d, z = scan_inputs(3, channels, states, "cpu")
    inputs = x, delta.to(dtype), a, b.to(dtype), c.to(dtype), d, z.to(dtype)
    value_and_slopes(kernels.selective_scan, inputs, shots_of_lengths([3]))
    assert compiled == ["scan_forward", "scan_backward"]


def test_pairing_sums_compile(compiled, kernels):
    defects = network_and_defects(4, "torch", "cpu")[1]
    scores = torch.zeros(len(defects.links))
    kernels.pairing_sums(scores, defects)
    value_and_slopes(kernels.pairing_sums, [scores], defects)
    assert compiled == ["pairing_forward", "pairing_forward", "pairing_backward"]
