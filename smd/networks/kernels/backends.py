"""Chooses the kernels for a device."""

import functools
import logging
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from smd.extras import require
from smd.kernels.batch import Defects
from smd.networks.kernels.cpu import CpuKernels, HostSumKernels
from smd.networks.kernels.mamba_kernels import MambaKernels
from smd.networks.kernels.precision import without_tf32
from smd.networks.kernels.twin import TorchKernels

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
    if device.type != "meta":
        return HostSumKernels()
    require("triton", extra="cuda")
    from smd.networks.kernels.meta import MetaKernels

    return MetaKernels()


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
    from smd.networks.kernels.triton_kernels import TritonKernels

    return TritonKernels()


def _probe(kernels: TorchKernels, device: torch.device) -> None:
    """Compare values and gradients on two short shots with the twin's, with no random numbers."""
    with (
        torch.inference_mode(False),
        torch.enable_grad(),
        torch.autocast(device.type, enabled=False),
        without_tf32(),
    ):
        values = torch.arange(7 * 16.0, device=device).sin().view(7, 4, 4)
        x, delta, a, b, c, d, z = values.unbind()
        integers = functools.partial(torch.tensor, dtype=torch.int32, device=device)
        unused: dict[str, Any] = dict.fromkeys(Defects.__dataclass_fields__, 0)
        defects = replace(
            Defects(**unused),
            offsets=integers([0, 1, 4]),
            chains=integers([0, 1, 4]),
            steps=integers([0, 2, 5, 7, 8]),
            moves=integers([0, 1, 1, 2, 5, 0, 3, 1]),
            longest_shot=3,
            longest_chain=3,
            longest_gap=2,
        )
        cases: dict[str, list[Any]] = {
            "selective_scan": [x, delta, -a.exp(), b, c, d[0], z, d[1], defects],
            "pairing_sums": [x.flatten()[:8], defects],
            "convolution": [x, a, d[0], defects],
            "gated_dense": [x, torch.cat([b, c]), z],
        }
        for name, inputs in cases.items():
            found, expected = (
                _values_and_slopes(getattr(one, name), inputs) for one in (kernels, TorchKernels())
            )
            for index, (one, other) in enumerate(zip(found, expected, strict=True)):
                if not torch.allclose(one, other, rtol=1e-3, atol=1e-3):
                    kind = "gradients" if index else "values"
                    raise ArithmeticError(f"its {name} gives wrong {kind}")


def _values_and_slopes(kernel: Callable[..., Tensor], inputs: list[Any]) -> list[Tensor]:
    inputs = [one.clone().requires_grad_() if torch.is_tensor(one) else one for one in inputs]
    out, tensors = kernel(*inputs), list(filter(torch.is_tensor, inputs))
    return [out.detach(), *torch.autograd.grad(out.sin().sum(), tensors)]
