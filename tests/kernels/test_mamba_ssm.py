"""Our Mamba block and the mamba_ssm back end, against that package's reference functions."""

import importlib
import os
import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from unittest.mock import MagicMock

import pytest
import torch
from gpu_helpers import CUDA, assert_equals_twin, assert_near, scan_inputs, shots_of_lengths
from torch.nn import functional

from smd.networks.kernels.backends import choose_kernels
from smd.networks.kernels.mamba_kernels import MambaKernels
from smd.networks.kernels.twin import NORM_EPSILON
from smd.networks.mamba.mixer import Mamba

LENGTHS = [7, 0, 1, 30, 2]
WIDTH, STATE = 32, 16
GPU_ONLY = (
    "selective_scan_cuda",
    "mamba_ssm.ops.triton.layer_norm",
    "mamba_ssm.ops.triton.selective_state_update",
)


@pytest.fixture
def reference(monkeypatch):
    """The package's Python code, with its CUDA kernels replaced by its own reference scan."""
    spec = PathFinder.find_spec("mamba_ssm", [str(Path(sys.prefix, "mamba-reference")), *sys.path])
    if spec is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)("run scripts/install.sh FOLDER dev")
    real = {
        name: sys.modules.pop(name)
        for name in list(sys.modules)
        if "mamba_ssm" in name.split(".")[:1]
    }
    sys.modules["mamba_ssm"] = module_from_spec(spec)  # Without its __init__, which needs CUDA.
    for name in GPU_ONLY:
        monkeypatch.setitem(sys.modules, name, MagicMock())
    monkeypatch.setitem(sys.modules, "causal_conv1d", None)
    interface = importlib.import_module("mamba_ssm.ops.selective_scan_interface")
    interface.selective_scan_fn = interface.selective_scan_ref
    interface.causal_conv1d_fn = causal_convolution
    yield interface
    monkeypatch.undo()
    for name in [name for name in sys.modules if name.split(".")[0] == "mamba_ssm"]:
        del sys.modules[name]
    sys.modules.update(real)


def causal_convolution(x, weight, bias, activation):
    x = functional.pad(x, (weight.shape[1] - 1, 0))
    return getattr(functional, activation)(
        functional.conv1d(x, weight[:, None], bias, groups=len(bias))
    )


def their_block(block, rows):
    return block(rows[None])[0]


def their_inner_function(block, rows):
    inner = sys.modules["mamba_ssm.ops.selective_scan_interface"].mamba_inner_ref
    weights = (block.x_proj.weight, block.dt_proj.weight, block.out_proj.weight, None)
    xz, convolution = block.in_proj(rows).T[None], (block.conv1d.weight, block.conv1d.bias)
    a = -block.A_log.exp()
    return inner(xz, *convolution, *weights, a, D=block.D, delta_bias=block.dt_proj.bias)[0]


@pytest.mark.parametrize("theirs", [their_block, their_inner_function])
@pytest.mark.parametrize("backend", ["torch", "cpu", "mamba_ssm"])
def test_the_same_weights_give_the_same_block(reference, backend, theirs):
    torch.manual_seed(0)
    simple = importlib.import_module("mamba_ssm.modules.mamba_simple")
    block = simple.Mamba(WIDTH, d_state=STATE, d_conv=4, expand=2, use_fast_path=False)
    with torch.no_grad():
        for parameter in block.parameters():
            parameter += 0.2 * torch.randn_like(parameter)
    ours = Mamba(WIDTH, expand=2, state=STATE, conv=4)
    ours.load_state_dict(block.state_dict(), strict=True)
    hidden = torch.randn(sum(LENGTHS), WIDTH, requires_grad=True)
    gain, slope = 1 + 0.2 * torch.randn(WIDTH), torch.randn_like(hidden)

    def with_slopes(out, module):
        weights = [weight for _, weight in sorted(module.named_parameters())]
        return out, *torch.autograd.grad(out, [hidden, *weights], slope)

    shots = functional.rms_norm(hidden, [WIDTH], gain, NORM_EPSILON).split(LENGTHS)
    expected = torch.cat([theirs(block, rows) for rows in shots if len(rows)])
    kernels = MambaKernels() if backend == "mamba_ssm" else choose_kernels(backend, hidden.device)
    found = ours(hidden, gain, shots_of_lengths(LENGTHS), kernels)
    assert_near(with_slopes(found, ours), with_slopes(expected, block), 1e-4)


def test_the_cuda_kernel_gets_the_types_and_strides_that_it_demands(reference):
    def strict_scan(x, delta, a, b, c, d, z, **options):
        assert {(rows.dtype, rows.stride(-1)) for rows in (x, delta, b, c, z)} == {
            (torch.bfloat16, 1)
        }
        assert a.dtype == d.dtype == options["delta_bias"].dtype == torch.float32
        return reference.selective_scan_ref(x, delta, a, b, c, d, z, **options)

    reference.selective_scan_fn = strict_scan
    x, delta, a, b, c, d, z, bias = scan_inputs(sum(LENGTHS), 8, 4, "cpu")
    inputs = x, delta.bfloat16(), a, b.bfloat16(), c.bfloat16(), d, z.bfloat16(), bias
    assert_equals_twin(MambaKernels(), "selective_scan", inputs, shots_of_lengths(LENGTHS), 0.02)


@pytest.mark.parametrize("device", [CUDA])
def test_the_cuda_kernel_equals_the_twin(device):
    pytest.importorskip("mamba_ssm")
    kernels = choose_kernels("mamba_ssm", torch.device(device))
    inputs, defects = (
        scan_inputs(sum(LENGTHS), 64, STATE, device),
        shots_of_lengths(LENGTHS, device),
    )
    assert_equals_twin(kernels, "selective_scan", inputs, defects, 1e-3)
