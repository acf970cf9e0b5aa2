"""A graph network of your own on a bicycle code, scored beside BP-OSD.

python examples/graph_model.py [STEPS] [FOLDER]

It needs the extras "train" and "baselines".
"""

import sys

import torch
from torch import nn
from torch.nn import functional

import smd
import smd.nn


def sums(values, places, count):
    """(shots, edges) values, added up at each of `count` places."""
    return values.new_zeros(len(values), count).index_add(1, places, values)


class GraphNetwork(nn.Module):
    """Belief propagation, in which a small network tunes each error's belief after each step.

    No weight belongs to a certain detector or error, so it can be built for any code.
    """

    def __init__(self, *, dem, steps=6, width=8):
        super().__init__()
        graph = smd.nn.TannerGraph(dem)
        self.register_buffer("edges", graph.edges)
        self.register_buffer("checks", graph.checks)
        self.register_buffer("observables", graph.observables)
        self.register_buffer("priors", -graph.priors.logit())  # log odds against each error
        self.steps = steps
        self.damping = nn.Parameter(torch.zeros(steps))
        self.tuner = nn.Sequential(nn.Linear(3, width), nn.SiLU(), nn.Linear(width, 1))
        nn.init.zeros_(self.tuner[2].weight)

    def beliefs(self, syndrome):
        """(shots, errors) log odds against each error."""
        (detector, error), detectors = self.edges, syndrome.shape[1]
        priors = belief = self.priors.expand(len(syndrome), -1)
        messages = syndrome.new_zeros(len(syndrome), len(error))
        for damping in self.damping.sigmoid():
            bias = torch.tanh((belief.index_select(1, error) - messages) / 2)
            size, is_odd = bias.abs().clamp(1e-4, 0.9999).log(), (bias < 0).float()
            others = sums(size, detector, detectors).index_select(1, detector) - size
            parity = (sums(is_odd, detector, detectors) + syndrome).index_select(
                1, detector
            ) - is_odd
            messages = messages.lerp(2 * others.exp().atanh() * (1 - 2 * (parity % 2)), damping)
            evidence = sums(messages, error, len(self.priors))
            tuning = self.tuner(torch.stack([priors, evidence, belief], dim=2) / 5)[..., 0]
            belief = priors + evidence + tuning
        return belief

    def forward(self, batch):
        happened = (self.beliefs(batch.syndrome) < 0).float()
        return 4 * (happened @ self.observables.T % 2) - 2

    def guide(self, batch):
        """With this, `neural` hands the beliefs to `osd`, which finishes each shot."""
        return -self.beliefs(batch.syndrome)

    def loss(self, batch):
        """A correction is right if, with the true errors, it flips no detector or observable."""
        beliefs = self.beliefs(batch.syndrome)
        wrong = (beliefs * (2 * batch.errors - 1)).sigmoid()
        flipped = wrong @ torch.cat([self.checks, self.observables]).T
        by_error = functional.binary_cross_entropy_with_logits(-beliefs, batch.errors)
        return (torch.pi / 2 * flipped).sin().abs().mean() + 0.2 * by_error


def main(steps="100", folder=None):
    circuit = smd.memory_circuit(code="bicycle", qubits=72, noise="depolarizing", p=0.06)
    model = ["model=custom", "model._target_=__main__.GraphNetwork"]
    recipe = [f"trainer.max_steps={steps}", "data.batch_size=64", "optimizer.warmup_steps=5"]
    checks = ["validation.shots=500", "validation.checks=1", "validation.select=last"]
    path = smd.train(circuit, output=folder, overrides=[*model, *recipe, *checks])

    mine = ("neural", {"checkpoint": path, "model": GraphNetwork, "label": "graph"})
    for row in smd.evaluate(circuit, [mine, "osd", "bposd"], max_shots=4000, reference="bposd"):
        print(f"{row['decoder']:<12}{row['failures']:>6} failures in {row['shots']} shots")


if __name__ == "__main__":
    main(*sys.argv[1:])
