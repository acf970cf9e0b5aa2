"""The kernels of the general network, against their twins and against sums over all pairings."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from networks import dem_for, memory, sample

from smd.engine.views import ModelViews
from smd.kernels.batch import Pruning
from smd.networks.kernels.cpu import CpuKernels
from smd.networks.kernels.twin import TorchKernels

EVERYTHING = Pruning(1e-20, 4096)


def read(circuit, shots):
    events = sample(circuit, shots, bit_packed=True)[0]
    events[1] = 0
    return ModelViews(dem_for(circuit)).general_reader.read(events).map(torch.from_numpy)


@pytest.fixture(scope="module")
def defects():
    return read(memory(distance=5, rounds=3, p=0.005), 12)


def values_and_slopes(function, inputs):
    inputs = [one.clone().requires_grad_() for one in inputs]
    out = function(*inputs)
    return out, *torch.autograd.grad((out * torch.arange(len(out)).cos()).sum(), inputs)


def assert_equal_to_twin(name, inputs, *rest):
    fast, twin = (
        values_and_slopes(lambda *x, k=kernels: getattr(k, name)(*x, *rest), inputs)
        for kernels in (CpuKernels(), TorchKernels())
    )
    for ours, theirs in zip(fast, twin, strict=True):
        assert theirs.abs().max() > 0.01
        torch.testing.assert_close(ours, theirs, rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("isa", ["portable", "avx2", "avx512"])
def test_beliefs_and_gains_equal_their_twins(defects, monkeypatch, isa):
    monkeypatch.setenv("SMD_ISA", isa)
    torch.manual_seed(0)
    scores = defects.link_priors + torch.randn(len(defects.links))
    assert_equal_to_twin("link_beliefs", [scores], defects)
    tables = [torch.rand(len(defects.link_features), columns) + 0.5 for columns in (4, 2)]
    assert_equal_to_twin("link_gains", [torch.rand(len(scores)), *tables], defects)


def test_each_defects_beliefs_sum_to_about_one(defects):
    beliefs = CpuKernels().link_beliefs(defects.link_priors, defects)
    first, second = defects.links[:, :2].t().long()
    sums = torch.zeros(defects.num_defects).index_add(0, first, beliefs)
    sums.index_add_(0, second, beliefs * (first != second))
    assert (sums - 1).abs().mean() < 0.05


def test_the_pruned_sum_equals_its_twin(defects):
    scores = defects.link_priors[defects.move_links]
    assert_equal_to_twin("pruned_odds", [scores], defects, EVERYTHING)


def with_chain(defects, steps):
    """One chain. A step is a list of moves."""
    return replace(
        defects,
        moves=torch.tensor([move for step in steps for move in step], dtype=torch.int32),
        steps=torch.tensor(np.cumsum([0, *map(len, steps)]), dtype=torch.int32),
        chains=torch.tensor([0, len(steps)], dtype=torch.int32),
        longest_chain=len(steps),
        longest_gap=max(map(max, steps)) // 2,
        widest_step=max(map(len, steps)),
    )


def every_pairing(steps, weights, taken=frozenset(), step=0):
    if step == len(steps):
        return np.array([1.0, 0.0])
    if step in taken:
        return every_pairing(steps, weights, taken, step + 1)
    return sum(
        weight * np.roll(every_pairing(steps, weights, taken | {step + move // 2}, step + 1), move)
        for move, weight in zip(steps[step], weights[step], strict=True)
        if step + move // 2 not in taken
    )


@pytest.mark.parametrize("kernels", [CpuKernels(), TorchKernels()], ids=["cpu", "torch"])
@pytest.mark.parametrize(("count", "linked"), [(9, 9), (9, 6), (120, 7)])
def test_the_pruned_sum_equals_a_sum_over_every_pairing(defects, kernels, count, linked):
    rng = np.random.default_rng(count + linked)
    chosen = [0, *sorted(rng.choice(range(1, count - 1), linked - 2, replace=False)), count - 1]
    steps = [[int(rng.integers(2))] for _ in range(count)]
    for at, first in enumerate(chosen):
        steps[first] += [2 * (other - first) + int(rng.integers(2)) for other in chosen[at + 1 :]]
    weights = [np.exp(rng.normal(-4, 3, len(step))) for step in steps]
    even, odd = every_pairing(steps, weights)
    scores = torch.tensor(np.log(np.concatenate(weights)), dtype=torch.float32)
    odds = kernels.pruned_odds(scores, with_chain(defects, steps), EVERYTHING)
    assert float(odds) == pytest.approx(np.log(odd / even), abs=1e-3)


@pytest.mark.parametrize("kernels", [CpuKernels(), TorchKernels()], ids=["cpu", "torch"])
def test_pruning_barely_moves_a_probability(kernels):
    defects = read(memory(distance=7, rounds=4, p=0.005), 30)
    scores = defects.link_priors[defects.move_links]
    exact = CpuKernels().pruned_odds(scores, defects, Pruning(1e-9, 4096)).sigmoid()
    pruned = kernels.pruned_odds(scores, defects, Pruning(1e-4, 128)).sigmoid()
    assert (pruned - exact).abs().max() < 0.02
