"""Marks for tests that need a GPU, and comparisons with the twins."""

import pytest
import torch
from networks import defects_of, memory, random_checkpoint, sample

from smd.kernels.batch import Defects
from smd.networks.kernels.twin import TorchKernels
from smd.networks.kinds import network_of

NEEDS_GPU = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device"),
]
CUDA = pytest.param("cuda", marks=NEEDS_GPU)


def shots_of_lengths(lengths, device="cpu"):
    """As much of `Defects` as a scan reads."""
    offsets = torch.tensor([0, *lengths], device=device).cumsum(0).int()
    unused = dict.fromkeys(Defects.__dataclass_fields__, 0)
    return Defects(**unused | {"offsets": offsets, "longest_shot": max(lengths)})


def scan_inputs(rows, channels, states, device):
    """Slices of wider tensors, as the Mamba block passes them, with time steps of every size."""
    torch.manual_seed(0)
    x, delta, z = torch.randn(rows, 3 * channels).to(device).chunk(3, dim=1)
    b, c = torch.randn(rows, 2 * states).to(device).chunk(2, dim=1)
    a, d = -torch.randn(channels, states).exp().to(device), torch.randn(channels).to(device)
    return [x, 4 * delta, a, b, c, d, z, torch.randn(channels).to(device) - 3]


def value_and_slopes(function, inputs, defects):
    inputs = [tensor.detach().requires_grad_() for tensor in inputs]
    out = function(*inputs) if defects is None else function(*inputs, defects)
    slope = torch.randn(out.shape, generator=torch.Generator().manual_seed(1)).to(out)
    return out.detach(), *torch.autograd.grad(out, inputs, slope)


def assert_near(found, expected, tolerance):
    for index, (one, other) in enumerate(zip(found, expected, strict=True)):
        assert one.shape == other.shape
        error = (one.double().cpu() - other.double().cpu()).norm()
        assert error <= tolerance * other.double().norm().cpu(), f"tensor {index}"


def assert_equals_twin(kernels, kernel, inputs, defects, tolerance):
    """Against the twin in float64."""
    exact = [tensor.double() for tensor in inputs]
    expected = value_and_slopes(getattr(TorchKernels(), kernel), exact, defects)
    assert_near(value_and_slopes(getattr(kernels, kernel), inputs, defects), expected, tolerance)


def network_and_defects(shots, backend, device, **options):
    """The first shot has no defect."""
    circuit = memory(rounds=4, p=0.006)
    checkpoint = random_checkpoint(circuit, **options)
    events = sample(circuit, shots)[0]
    events[0] = False
    defects = defects_of(checkpoint, circuit, events).map(lambda tensor: tensor.to(device))
    return network_of(checkpoint, backend).to(device), defects


def logits_and_gradient(network, defects, bf16=False):
    with torch.autocast(defects.features.device.type, torch.bfloat16, enabled=bf16):
        logits = network(defects)
    slopes = torch.autograd.grad(logits.sum(), list(network.parameters()))
    return logits.detach(), torch.cat([slope.flatten() for slope in slopes])
