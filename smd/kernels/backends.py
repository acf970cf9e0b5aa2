"""Chooses the kernels for a device."""

import logging

import torch

from smd.kernels.cpu import CpuKernels
from smd.kernels.twin import TorchKernels

BACKENDS = ("cpu", "torch")
_log = logging.getLogger(__name__)


def choose_kernels(backend: str, device: torch.device) -> TorchKernels:
    """The back end called `backend`, or for "auto" the fastest one that works on `device`."""
    if backend not in ("auto", *BACKENDS):
        raise ValueError(f"Unknown backend {backend!r}. Choose from: auto, {', '.join(BACKENDS)}.")
    kernels = CpuKernels() if backend != "torch" and device.type == "cpu" else TorchKernels()
    _log.info("Kernels: %s on %s", kernels.name, device)
    return kernels
