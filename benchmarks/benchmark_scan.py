"""The Triton scan under several tunings: its registers for sm_90 and, on a GPU, its time.

python benchmarks/benchmark_scan.py [CHANNELS STATES SHOTS DEFECTS_IN_A_SHOT]
"""

import re
import subprocess
import sys
import tempfile
from functools import partial
from types import SimpleNamespace
from typing import Any
from unittest import mock

import torch
import triton
from triton.backends.compiler import GPUTarget

from smd.networks.kernels import triton_scan
from smd.networks.kernels.triton_scan import SelectiveScan, Tuning

PAPER = 640, 16, 256, 414
TUNINGS = [Tuning(2, None), Tuning(2, 168), Tuning(4, None), Tuning(4, 168), Tuning(8, None)]
H100 = SimpleNamespace(
    get_current_target=lambda: GPUTarget("cuda", 90, 32),
    get_current_device=lambda: 0,
    get_current_stream=lambda device: 0,
)


def step(inputs: list[torch.Tensor], offsets: torch.Tensor) -> None:
    out = SelectiveScan.apply(*inputs, offsets, True)
    torch.autograd.grad(out, inputs, out.detach())


def resources(binary: Any) -> str:
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(binary.asm["cubin"])
        file.flush()
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", file.name]
        usage = dict(re.findall(r"(REG|STACK):(\d+)", subprocess.check_output(command, text=True)))
    return f"{usage['REG']} registers, {usage['STACK']} bytes spilled"


def main() -> None:
    channels, states, shots, length = map(int, sys.argv[1:] or PAPER)
    on_gpu = torch.cuda.is_available()
    shots = shots if on_gpu else 1
    random = partial(torch.randn, device="cuda" if on_gpu else "cpu")
    x, delta, z = (random(shots * length, channels).bfloat16() for _ in range(3))
    b, c = (random(shots * length, states).bfloat16() for _ in range(2))
    a, d, bias = -random(channels, states).exp(), random(channels), random(channels) - 4
    inputs = [one.requires_grad_() for one in (x, delta, a, b, c, d, z, bias)]
    offsets = length * torch.arange(shots + 1, device=x.device)
    binaries, run = [], triton.JITFunction.run

    def compile_only(kernel: Any, *arguments: Any, **options: Any) -> None:
        binaries.append(run(kernel, *arguments, **options | {"warmup": True}))

    if not on_gpu:
        mock.patch("triton.runtime.jit.driver", SimpleNamespace(active=H100)).start()
    for triton_scan.TUNING in TUNINGS:
        with mock.patch.object(triton.JITFunction, "run", compile_only):
            step(inputs, offsets)
        line = f"{triton_scan.TUNING}: backward pass {resources(binaries[-1])}"
        if on_gpu:
            time = triton.testing.do_bench(partial(step, inputs, offsets), return_mode="median")
            line += f"; both passes {time:.2f} ms"
        print(line, flush=True)


if __name__ == "__main__":
    main()
