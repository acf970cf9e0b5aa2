"""The Triton kernels against their twins: on a GPU, and in Triton's interpreter."""

import os
import subprocess
import sys

import pytest
import torch
from gpu_helpers import (
    CUDA,
    assert_equals_twin,
    assert_near,
    logits_and_gradient,
    network_and_defects,
    scan_inputs,
    shots_of_lengths,
)
from networks import defects_of, memory, random_checkpoint, sample

from smd.networks.kernels.backends import choose_kernels
from smd.networks.kernels.twin import TorchKernels

pytest.importorskip("triton")
INTERPRETED = os.environ.get("TRITON_INTERPRET") == "1"


@pytest.fixture(params=["cpu" if INTERPRETED else CUDA])
def device(request):
    return torch.device(request.param)


@pytest.mark.skipif(INTERPRETED, reason="this is that run")
def test_this_file_in_the_interpreter():
    """Triton reads the variable once, on import, so this takes another process."""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert " passed, 1 skipped" in run.stdout


@pytest.mark.parametrize(
    ("lengths", "channels", "states"),
    [([0, 1, 15, 17, 0, 16, 35, 0], 6, 3), ([3, 18], 80, 16), ([2], 1, 1), ([0, 0], 4, 4)],
)
def test_scan(device, lengths, channels, states):
    inputs = scan_inputs(sum(lengths), channels, states, device)
    kernels, defects = choose_kernels("triton", device), shots_of_lengths(lengths, device)
    assert_equals_twin(kernels, "selective_scan", inputs, defects, 1e-5)


def test_scan_keeps_the_digits_of_short_time_steps(device):
    x, delta, a, b, c, d, z, bias = scan_inputs(5, 8, 4, device)
    inputs = x, delta / 10, a, b, c, 0 * d, z, bias - 9
    kernels, defects = choose_kernels("triton", device), shots_of_lengths([5], device)
    assert_equals_twin(kernels, "selective_scan", inputs, defects, 1e-5)


def test_scan_adds_the_bias_of_its_time_step_in_float32(device):
    x, delta, a, b, c, d, z, bias = scan_inputs(5, 8, 4, device)
    inputs = x, (delta / 1000).bfloat16(), a, b, c, 0 * d, z, bias - 4
    kernels, defects = choose_kernels("triton", device), shots_of_lengths([5], device)
    exact = TorchKernels().selective_scan(*(one.double() for one in inputs), defects)
    assert_near([kernels.selective_scan(*inputs, defects)], [exact], 1e-5)


@pytest.mark.parametrize(
    ("lengths", "channels", "taps"),
    [([0, 1, 7, 9, 0, 8, 2, 0], 6, 4), ([3, 10], 80, 3), ([1], 1, 1), ([9], 4, 8), ([0, 0], 4, 4)],
)
def test_convolution(device, lengths, channels, taps):
    x, _, weight, _, _, bias, *_ = scan_inputs(sum(lengths), channels, taps, device)
    kernels, defects = choose_kernels("triton", device), shots_of_lengths(lengths, device)
    assert_equals_twin(kernels, "convolution", [x, weight, bias], defects, 1e-5)


@pytest.mark.parametrize(
    ("rows", "width", "gate"), [(7, 320, 1072), (70, 24, 5), (1, 3, 1), (0, 4, 4)]
)
def test_norm_and_gate(device, rows, width, gate):
    torch.manual_seed(0)
    shapes = (rows, width), (2 * gate, width), (width, gate)
    inputs = [torch.randn(shape).to(device) / shape[1] ** 0.5 for shape in shapes]
    assert_equals_twin(choose_kernels("triton", device), "gated_dense", inputs, None, 1e-5)


@pytest.mark.parametrize(("window", "distance"), [(1, 3), (4, 3), (10, 5)])
def test_pairing_sums(device, window, distance):
    circuit = memory(distance=distance, rounds=3, p=0.01)
    events = sample(circuit, 3)[0]
    events[0], events[1, 20:] = False, False
    if window == 10:
        events[2, 12:] = True
        events[2, 42:] = False
    defects = defects_of(random_checkpoint(circuit, window=window), circuit, events)
    assert window < 10 or defects.longest_gap == 10  # More states than one block holds.
    defects = defects.map(lambda tensor: tensor.to(device))
    scores = (3 * torch.randn(len(defects.moves)) - 4).to(device)
    kernels = choose_kernels("triton", device)
    assert_equals_twin(kernels, "pairing_sums", [scores], defects, 1e-6)
    without_history = kernels.pairing_sums(scores, defects)
    assert_near([without_history], [TorchKernels().pairing_sums(scores, defects)], 1e-12)


@pytest.mark.parametrize(("shots", "bf16"), [(4, False), (4, True), (1, False)])
def test_a_whole_network(device, shots, bf16):
    found, expected = (
        logits_and_gradient(
            *network_and_defects(shots, backend, device, scan=True, conv=3, layers=1), bf16
        )
        for backend in ("triton", "torch")
    )
    assert_near(found, expected, 0.03 if bf16 else 1e-4)
