"""From an empty file to a mixer of your own, scored beside matching.

python examples/own_model.py [STEPS] [FOLDER]
"""

import sys

from torch import nn

import smd
import smd.nn


class GruMixer(nn.Module):
    """The paper's network, with a GRU where it has Mamba."""

    def __init__(self, *, num_sites, num_observables, width=32):
        super().__init__()
        self.embedder = smd.nn.Embedder(width)
        self.mixer = nn.GRU(width, width, batch_first=True)
        self.gate = smd.nn.GatedDense(width, 2 * width)
        self.readout = smd.nn.Readout(width, num_observables, kind="mlp")

    def forward(self, batch):
        hidden = self.embedder(batch.features)  # (shots, defects, width)
        hidden = self.gate(hidden + self.mixer(hidden)[0])
        return self.readout(hidden, batch.mask)  # (shots, observables)


def main(steps="2000", folder=None):
    circuit = smd.memory_circuit(distance=3, rounds=3, noise="uniform", p=0.005)
    model = ["model=custom", "model._target_=__main__.GruMixer", "+model.width=48"]
    # The shipped decoder's probabilities teach faster than the true flips.
    recipe = ["teacher=neural", "optimizer.lr=0.01", f"trainer.max_steps={steps}"]
    path = smd.train(circuit, output=folder, overrides=[*model, *recipe, "validation.checks=2"])

    mine = ("neural", {"checkpoint": path, "model": GruMixer, "label": "gru"})
    for row in smd.evaluate(circuit, [mine], max_shots=100_000, seed=1):
        print(f"{row['decoder']:<12}{row['failures']:>6} failures in {row['shots']} shots")


if __name__ == "__main__":
    main(*sys.argv[1:])
