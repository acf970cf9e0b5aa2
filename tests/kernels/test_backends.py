import logging
import sys

import pytest
import torch

from smd.networks.kernels import backends
from smd.networks.kernels.backends import choose_kernels
from smd.networks.kernels.twin import TorchKernels

CPU, CUDA = torch.device("cpu"), torch.device("cuda")


@pytest.fixture(autouse=True)
def fresh_choice(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    choose_kernels.cache_clear()
    yield
    choose_kernels.cache_clear()


class Sound(TorchKernels):
    name = "sound"


class Wrong(TorchKernels):
    def selective_scan(self, *inputs):
        return 1.1 * super().selective_scan(*inputs)


class Unbuilt(TorchKernels):
    def selective_scan(self, *inputs):
        raise RuntimeError("no kernel image is available")


def pretend(monkeypatch, triton, mamba_ssm):
    """Stand-ins for the GPU back ends, probed on the CPU."""
    probe = backends._probe
    monkeypatch.setattr(backends, "_probe", lambda kernels, device: probe(kernels, CPU))
    monkeypatch.setattr(backends, "_triton_kernels", triton)
    monkeypatch.setattr(backends, "MambaKernels", mamba_ssm)


@pytest.mark.parametrize(("backend", "name"), [("auto", "cpu"), ("cpu", "cpu"), ("torch", "torch")])
def test_the_choice_is_logged(caplog, backend, name):
    with caplog.at_level(logging.INFO, "smd"):
        assert choose_kernels(backend, CPU).name == name
    assert caplog.messages == [f"Kernels: {name} on cpu"]


@pytest.mark.parametrize(
    ("backend", "device", "message"),
    [
        ("triton", CPU, "needs a cuda device"),
        ("mamba_ssm", CPU, "needs a cuda device"),
        ("cpu", CUDA, "needs a cpu device"),
        ("fast", CPU, "Choose from: auto, cpu, triton, mamba_ssm, torch"),
    ],
)
def test_a_forced_back_end_must_suit_the_device(backend, device, message):
    with pytest.raises(ValueError, match=message):
        choose_kernels(backend, device)


@pytest.mark.parametrize(
    ("backend", "module", "command"),
    [
        ("triton", "triton", r'pip install ".+\[cuda\]"'),
        (
            "mamba_ssm",
            "mamba_ssm.ops.selective_scan_interface",
            "KEEP_CUDA_BUILD=TRUE pip .* mamba-ssm",
        ),
    ],
)
def test_a_forced_back_end_that_is_missing_names_its_command(monkeypatch, backend, module, command):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=command):
        choose_kernels(backend, CUDA)


@pytest.mark.parametrize(("faulty", "cause"), [(Wrong, "wrong values"), (Unbuilt, "kernel image")])
def test_a_forced_back_end_that_fails_its_probe_is_an_error(monkeypatch, faulty, cause):
    pretend(monkeypatch, Sound, faulty)
    with pytest.raises(ValueError, match=cause):
        choose_kernels("mamba_ssm", CUDA)


@pytest.mark.parametrize(
    ("triton", "mamba_ssm", "name", "warnings"),
    [(Sound, Wrong, "sound", 0), (Unbuilt, Sound, "sound", 1), (Wrong, Unbuilt, "host_sum", 2)],
)
def test_auto_passes_over_what_fails_and_says_so(
    monkeypatch, caplog, triton, mamba_ssm, name, warnings
):
    pretend(monkeypatch, triton, mamba_ssm)
    seed = torch.get_rng_state()
    assert choose_kernels("auto", CUDA).name == name
    assert sum("Passing over" in message for message in caplog.messages) == warnings
    assert torch.equal(torch.get_rng_state(), seed)
