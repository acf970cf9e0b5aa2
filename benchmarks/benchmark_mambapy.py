"""Times a training step of the paper's model here, and of the same model on mambapy.

python benchmarks/benchmark_mambapy.py [overrides of smd train]
"""

import sys

import torch
from mambapy.mamba import MambaBlock, MambaConfig
from torch import Tensor, nn
from torch.nn import functional

from smd.kernels.batch import Defects
from smd.networks.kernels.packing import packed, padded
from smd.networks.mamba.module import MixerNetwork
from smd.training.benchmark import StepBenchmark
from smd.training.config.compose import compose_config

# The paper's batch of 256 long shots would take mambapy tens of gigabytes.
DEFAULTS = [
    "budget=paper",
    "distance=5",
    "threads=1",
    "data.p=0.0015",
    "data.rounds=60",
    "data.batch_size=16",
]


class OnMambapy(nn.Module):
    """Our weights on mambapy's blocks, with batches padded to their longest shot."""

    def __init__(self, network: MixerNetwork) -> None:
        super().__init__()
        shape = network.architecture
        config = MambaConfig(
            shape.width, 1, d_state=shape.state, expand_factor=shape.expand, d_conv=shape.conv
        )
        self.network, self.layers = network, list[nn.Module](network.layers)
        for layer in self.layers:
            block = MambaBlock(config)
            block.load_state_dict(layer.get_submodule("mamba").state_dict())
            layer.mamba = block

    def forward(self, defects: Defects) -> Tensor:
        network, offsets = self.network, defects.offsets
        hidden = network.embedder(padded(defects.features, offsets, defects.longest_shot))

        def normed(gain: Tensor) -> Tensor:
            return functional.rms_norm(hidden, gain.shape, gain, 1e-5)

        def dropped(branch: Tensor) -> Tensor:
            return functional.dropout(branch, network.architecture.dropout, self.training)

        for layer in self.layers:
            weight = layer.get_parameter
            hidden = hidden + dropped(layer.get_submodule("mamba")(normed(weight("mamba_gain"))))
            gate, value = functional.linear(normed(weight("gate_gain")), weight("gate_in")).chunk(
                2, 2
            )
            gated = functional.linear(functional.silu(gate) * value, weight("gate_out"))
            hidden = hidden + dropped(gated)
        rows = packed(hidden, offsets, defects.num_defects)
        return network.readout(rows, defects, network.kernels(hidden.device))


def main() -> None:
    benchmark = StepBenchmark(compose_config([*DEFAULTS, *sys.argv[1:]]), torch.device("cpu"), 1)
    ours, theirs = benchmark.network("cpu"), OnMambapy(benchmark.network("torch")).eval()
    with torch.no_grad():
        source, shots = benchmark.steps[0]
        defects = shots.batch(benchmark.stream.reader(source)).defects
        torch.testing.assert_close(ours(defects), theirs(defects), atol=1e-3, rtol=1e-3)
    fast, slow = benchmark.step_seconds(ours), benchmark.step_seconds(theirs)
    weights = sum(parameter.numel() for parameter in ours.parameters())
    print(f"{weights:,} weights, {benchmark.defects:,.0f} defects a step, equal logits")
    print(f"smd {fast:.2f} s, mambapy {slow:.2f} s a step: {slow / fast:.1f} times as fast")
    print(f"matrix products alone: {benchmark.matrix_product_seconds():.2f} s")
    print(f"input pipeline: {benchmark.input_seconds / fast:.2%} of a step")


if __name__ == "__main__":
    main()
