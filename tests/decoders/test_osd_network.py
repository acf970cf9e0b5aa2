"""The Tanner network inside `osd`: its questions, its labels, its twin and its answers."""

import numpy as np
import pytest
import stim
import torch
from scipy import sparse

import smd
from smd.decoders.osd._native import Effort, OsdSearch, TannerWeights
from smd.decoders.osd.examples import Examples, ExampleSource
from smd.graph.detector_model import DetectorModel
from smd.graph.problem import Problem, product_mod_2, sparse_shots
from smd.model.store import shipped
from smd.networks.tanner.config import TannerConfig
from smd.networks.tanner.loss import losses
from smd.networks.tanner.module import TannerNetwork

MEMORIES = {
    "two bases": {"code": "color", "distance": 5, "rounds": 3, "p": 0.005},
    "one basis": {"code": "bicycle", "qubits": 72, "rounds": 2, "p": 0.004, "detectors": "xz"},
    "code capacity": {"code": "bicycle", "qubits": 72, "noise": "depolarizing", "p": 0.08},
}


def dem_of(name):
    return smd.memory_circuit(**MEMORIES[name]).detector_error_model()


def examples_of(name, nodes, network=None):
    examples, source = Examples(), ExampleSource(DetectorModel(dem_of(name)))
    random = np.random.default_rng(0)
    for _ in range(4):
        source.sample(examples, random, nodes // 4, network)
    return examples


def random_network(width=32, layers=3):
    torch.manual_seed(0)
    network = TannerNetwork(TannerConfig(width=width, layers=layers)).requires_grad_(False)
    for weight in network.parameters():
        weight += 0.05 * torch.randn_like(weight)
    return network


def matrix_of(items, starts, columns):
    entries = np.ones(len(items)), items, np.append(starts, len(items))
    return sparse.csr_array(entries, (len(starts), columns))


@pytest.mark.parametrize(("name", "width"), [*zip(MEMORIES, (32, 48, 16), strict=True)])
def test_the_compiled_twin_equals_the_torch_module(name, width):
    network = random_network(width)
    examples = examples_of(name, 3000, TannerWeights(network.weights()))
    batch, twin = examples.take().map(torch.from_numpy), examples.arrays()
    opinion = network(batch)
    assert (opinion.log_odds - batch.log_odds).abs().mean() > 0.1
    found = opinion._replace(prices=opinion.prices[batch.gaps < 1000])._asdict()
    for key in "log_odds", "costs", "prices", "misses":
        np.testing.assert_allclose(twin[f"twin_{key}"], found[key], atol=0.005)


def test_every_instruction_set_gives_the_same_opinion_to_the_bit(monkeypatch):
    network, found = TannerWeights(shipped("tanner")[0].weights), []
    for isa in "portable", "avx2", "avx512":
        monkeypatch.setenv("SMD_ISA", isa)
        found.append(examples_of("two bases", 2000, network).arrays())
    for key in found[0]:
        assert all(np.array_equal(found[0][key], other[key]) for other in found[1:]), key


def test_an_untrained_network_leaves_propagation_and_prices_as_they_are():
    batch = examples_of("two bases", 1000).take().map(torch.from_numpy)
    opinion = TannerNetwork(TannerConfig())(batch)
    for found, given in zip(opinion, (batch.log_odds, batch.costs, batch.gaps), strict=False):
        assert torch.equal(found, given)


@pytest.mark.parametrize("name", MEMORIES)
def test_loops_fire_nothing_and_each_class_explains_its_shot(name):
    batch = examples_of(name, 4000).take()
    size, fired = len(batch.costs), batch.biases < 0
    checks = matrix_of(batch.detector_nodes, batch.detector_starts, size)
    loops = matrix_of(batch.loop_nodes, batch.loop_starts, size)
    assert loops.nnz and not ((loops @ checks.T).data % 2).any()
    for hubs, items, starts in (
        (checks, batch.node_detectors, batch.node_detector_starts),
        (loops, batch.node_loops, batch.node_loop_starts),
    ):
        assert not (matrix_of(items, starts, hubs.shape[0]) != hubs.T).nnz
    for rank in 0, 1:
        chosen = np.bincount(batch.members[batch.member_classes % 8 == rank], minlength=size)
        has_one = (batch.gaps[:, rank] < 1000)[batch.shots[batch.detector_nodes]]
        assert np.array_equal(checks @ chosen % 2, fired & has_one[batch.detector_starts])
    # Most shots have all their true errors in the live graph, and those fire the events.
    assert (checks @ batch.happened % 2 == fired).mean() > 0.97


def test_the_gradient_of_the_sums_by_lists_is_right():
    network = random_network(16, 2).double().requires_grad_(True)
    batch = examples_of("two bases", 400).take().map(torch.from_numpy)
    batch = batch.map(lambda one: one.double() if one.is_floating_point() else one)
    weight = network.node_input.bias
    losses(network(batch), batch)[0].backward()
    with torch.no_grad():
        ends = []
        for step in 1e-6, -2e-6:
            weight[0] += step
            ends.append(losses(network(batch), batch)[0])
    assert float(ends[0] - ends[1]) / 2e-6 == pytest.approx(float(weight.grad[0]), rel=1e-3)


def test_an_empty_batch_has_no_loss():
    batch = Examples().take().map(torch.from_numpy)
    assert losses(random_network()(batch), batch)[0] == 0


@pytest.mark.parametrize("name", MEMORIES)
def test_corrections_explain_their_shots_whatever_the_weights(name):
    problem = Problem.from_dem(dem_of(name))
    shots = problem.sample(100, np.random.default_rng(0))[0]
    engine, effort = (
        OsdSearch(problem, 2),
        Effort(16, 4, TannerWeights(random_network().weights()), 6),
    )
    flips, _, errors, odds = engine.decode(shots, effort, with_errors=True, with_odds=True)
    events = sparse_shots(shots, problem.detectors.shape[1])
    assert not (product_mod_2(errors, problem.detectors) != events).nnz
    assert np.array_equal(flips, engine.decode(shots[::-1].copy(), effort)[0][::-1])
    assert (odds[0] >= 0).all() and ((odds[1] >= 0) & (odds[1] <= 1)).all()


def test_the_shipped_network_expects_the_logical_errors_that_it_makes():
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=4, after_clifford_depolarization=0.008
    )
    problem = Problem.from_dem(circuit.detector_error_model())
    shots, flips = problem.sample(2000, np.random.default_rng(0))
    effort = Effort(16, 4, TannerWeights(shipped("tanner")[0].weights), 6)
    found, _, _, (_, risks, _) = OsdSearch(problem, 1).decode(shots, effort, with_odds=True)
    wrong = (found != flips).any(axis=1)
    assert wrong.sum() > 50
    for part in risks > 0.2, risks <= 0.2:
        assert abs(wrong[part].sum() - risks[part].sum()) < 3.5 * np.sqrt(risks[part].sum())


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("heads.bias", np.zeros(4), "heads.bias is missing, or has another shape"),
        ("heads.bias", np.full(3, np.nan), "NaN"),
        ("node_input.bias", np.zeros(24), "multiple of 16"),
    ],
)
def test_unsound_weights_are_refused(name, value, cause):
    with pytest.raises(ValueError, match=cause):
        TannerWeights(random_network().weights() | {name: value})
