"""Chooses the kernels for a device."""

import functools
import logging
import os
from dataclasses import replace
from typing import Any

import torch

from smd.extras import require
from smd.kernels.batch import Defects
from smd.kernels.cpu import CpuKernels
from smd.kernels.mamba_kernels import MambaKernels
from smd.kernels.twin import TorchKernels

# In order of preference, each with the kind of device that it needs.
_DEVICE_TYPES = {"cpu": "cpu", "triton": "cuda", "mamba_ssm": "cuda", "torch": None}
BACKENDS = tuple(_DEVICE_TYPES)
_log = logging.getLogger(__name__)


@functools.cache
def choose_kernels(backend: str, device: torch.device) -> TorchKernels:
    """The back end called `backend`, or for "auto" the first one that works on `device`.

    A named one raises ImportError if it is not installed, and ValueError if it cannot run there.
    """
    if backend not in ("auto", *BACKENDS):
        raise ValueError(f"Unknown backend {backend!r}. Choose from: auto, {', '.join(BACKENDS)}.")
    kernels = _first_working(device) if backend == "auto" else _load(backend, device)
    _log.info("Kernels: %s on %s", kernels.name, device)
    return kernels


def _first_working(device: torch.device) -> TorchKernels:
    for name in BACKENDS:
        if _DEVICE_TYPES[name] == device.type:
            try:
                return _load(name, device)
            except (ImportError, ValueError) as error:
                _log.warning("Passing over the backend %r: %s", name, error)
    return TorchKernels()


def _load(name: str, device: torch.device) -> TorchKernels:
    interpreted = name == "triton" and os.environ.get("TRITON_INTERPRET") == "1"
    if _DEVICE_TYPES[name] not in (None, device.type) and not interpreted:
        raise ValueError(
            f"The backend {name!r} needs a {_DEVICE_TYPES[name]} device, but the device is "
            f"{device}. Use backend=auto."
        )
    if name in ("cpu", "torch"):
        return CpuKernels() if name == "cpu" else TorchKernels()
    try:
        kernels = _triton_kernels() if name == "triton" else MambaKernels()
        _probe(kernels, device)
    except ImportError:
        raise
    # A package can import and still lack a compiler, a driver, or code for this GPU.
    except Exception as error:
        raise ValueError(
            f"The backend {name!r} is installed but fails on {device} ({type(error).__name__}: "
            f"{error}). Install it again for this torch and GPU, or use backend=torch."
        ) from error
    return kernels


def _triton_kernels() -> TorchKernels:
    require("triton", extra="cuda")
    from smd.kernels.triton_kernels import TritonKernels

    return TritonKernels()


def _probe(kernels: TorchKernels, device: torch.device) -> None:
    """Compare a scan over two short shots with the twin's, without drawing random numbers."""
    with torch.no_grad(), torch.autocast(device.type, enabled=False):
        values = torch.arange(7 * 16.0, device=device).sin().view(7, 4, 4)
        x, delta, a, b, c, d, z = values.unbind()
        offsets = torch.tensor([0, 1, 4], dtype=torch.int32, device=device)
        unused: dict[str, Any] = dict.fromkeys(Defects.__dataclass_fields__, 0)
        defects = replace(Defects(**unused), offsets=offsets, longest_shot=3)
        inputs = x, delta, -a.exp(), b, c, d[0], z, defects
        expected = TorchKernels().selective_scan(*inputs)
        if not torch.allclose(kernels.selective_scan(*inputs), expected, atol=1e-3):
            raise ArithmeticError("its scan gives wrong values")
