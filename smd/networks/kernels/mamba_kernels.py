"""The back end that runs the scan with the CUDA kernel of the mamba-ssm package."""

import importlib

from torch import Tensor

from smd.kernels.batch import Defects
from smd.networks.kernels.cpu import HostSumKernels
from smd.networks.kernels.packing import packed, padded


class MambaKernels(HostSumKernels):
    """That kernel has no mask, so shots are padded on the right, where a scan never looks."""

    name = "mamba_ssm"

    def __init__(self) -> None:
        try:
            interface = importlib.import_module("mamba_ssm.ops.selective_scan_interface")
        except ImportError as error:
            # No extra can hold it: it is compiled against the torch that is already installed.
            raise ImportError(
                f"The backend 'mamba_ssm' needs that package and its CUDA kernel ({error}). "
                "Run: MAMBA_KEEP_CUDA_BUILD=TRUE pip install --no-build-isolation mamba-ssm"
            ) from error
        self._scan = interface.selective_scan_fn

    def selective_scan(
        self,
        x: Tensor,
        delta: Tensor,
        a: Tensor,
        b: Tensor,
        c: Tensor,
        d: Tensor,
        z: Tensor,
        bias: Tensor,
        defects: Defects,
    ) -> Tensor:
        if not len(x):
            return super().selective_scan(x, delta, a, b, c, d, z, bias, defects)
        # The kernel wants (shots, channels, steps), all of one type, and float32 weights.
        xs, deltas, bs, cs, zs = (
            padded(rows.to(z.dtype), defects.offsets, defects.longest_shot).mT.contiguous()
            for rows in (x, delta, b, c, z)
        )
        out = self._scan(
            xs,
            deltas,
            a.float(),
            bs,
            cs,
            d.float(),
            z=zs,
            delta_bias=bias.float(),
            delta_softplus=True,
        )
        return packed(out.mT, defects.offsets, len(x))
