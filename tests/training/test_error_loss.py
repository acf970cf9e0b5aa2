"""The labels that a shot's errors give its defects, and the step that learns from them."""

import itertools

import numpy as np
import pytest
import torch
from gpu_helpers import CUDA, assert_near
from networks import memory
from scipy import sparse
from training_runs import quick_run

from smd.data.bits import pack
from smd.data.model_files import dem_of
from smd.engine.views import ModelViews
from smd.graph.error_model import ErrorModel
from smd.model.checkpoint import Checkpoint
from smd.networks.kinds import network_of
from smd.networks.mamba.batch import RowReader
from smd.networks.mamba.error_labels import BOUNDARY, ErrorLabels
from smd.training.config.compose import compose_config
from smd.training.courses.choice import course_of
from smd.training.data.parcels import Parcel
from smd.training.data.sources import load_sources
from smd.training.data.traced import TracedShots
from smd.training.module import parcel_loss
from smd.training.replay import Replay
from smd.training.soap import Soap

pytestmark = pytest.mark.filterwarnings("ignore:Th.* (result fails|checkpoint)")
SMALL = ["budget=gpu", "model.width=32", "model.layers=2", "model.gate_width=32"]
CIRCUITS = [
    {"distance": 5, "rounds": 6, "p": 0.004},
    {"distance": 3, "rounds": 4, "p": 0.02, "basis": "X"},
    {"distance": 5, "rounds": 1, "p": 0.1, "noise": "depolarizing"},
]


def model_of(**options):
    dem = dem_of(memory(**options))
    errors, reader = ErrorModel.from_dem(dem), RowReader(ModelViews(dem).survey, None)
    return dem, errors, reader, ErrorLabels(errors, reader)


@pytest.mark.parametrize("options", CIRCUITS)
def test_the_last_count_has_the_parity_of_the_flip(options):
    _, errors, reader, labels = model_of(**options)
    shots = TracedShots.drawn(errors, 500, np.random.default_rng(0))
    rows, flips = reader.read(shots.events), shots.targets
    counts = labels(shots.faults, rows)["count"]
    seen = np.diff(rows.offsets) > 0
    assert flips[seen].any()
    np.testing.assert_array_equal(counts[rows.offsets[1:][seen] - 1] % 2, flips[seen])


def test_few_errors_cross():
    """Or the count would be right, but large."""
    _, errors, reader, labels = model_of(distance=5, rounds=6, p=0.001)
    events = pack(errors.detectors.toarray().astype(bool))
    rows = reader.read(events)
    steps = labels(sparse.eye_array(errors.num_errors, format="csr"), rows)["step"]
    # Each error is a shot, and a first defect on side 1 adds 1 too.
    beside = (labels._sides[rows.positions % len(reader.layout.sites)] > 0).sum()
    assert 0 < steps.sum() - beside < 0.25 * errors.num_errors


def test_a_lone_edge_names_each_end_to_the_other():
    _, errors, reader, labels = model_of(distance=3, rounds=3, p=0.001)
    sites, types = len(reader.layout.sites), reader.layout.types
    rows = reader.read(pack(errors.detectors.toarray().astype(bool)))
    partners = labels(sparse.eye_array(errors.num_errors, format="csr"), rows)["partner"]
    pairs = 0
    for first, end in itertools.pairwise(rows.offsets):
        times, places = np.divmod(rows.positions[first:end], sites)
        if end - first == 1:
            assert partners[first] == BOUNDARY
        elif end - first == 2 and types[places[0]] == types[places[1]]:
            lags, others = np.divmod(partners[first:end] - 1, sites)
            assert others.tolist() == places[::-1].tolist()
            assert (lags - 1).tolist() == (times[::-1] - times).tolist()
            pairs += 1
    assert pairs > 20


def test_traced_shots_fire_as_often_as_stims():
    dem, errors, *_ = model_of(distance=3, rounds=3, p=0.05)
    ours = TracedShots.drawn(errors, 20_000, np.random.default_rng(0))
    events, flips, _ = dem.compile_sampler(seed=0).sample(20_000)
    assert ours.mean_defects() == pytest.approx(events.sum(1).mean(), rel=0.01)
    assert ours.targets.mean() == pytest.approx(flips.mean(), abs=0.015)


def step_of(overrides, device, count):
    config = compose_config([*SMALL, "data.batch_defects=300", *overrides])
    course, sources = course_of(config), load_sources(config)
    start = course.start(sources)[0]
    stream, network = course.sampled(start, sources), network_of(start).train().to(device)
    loss = course.loss(stream, network).to(device)
    batches = list(itertools.islice(stream, count))
    return network, loss, [*network.parameters(), *loss.parameters()], batches


RUNS = [
    ["data.rounds=[3,9]", "data.validation_rounds=3", "data.p=0.004"],
    ["experiment=depolarizing", "data.p=0.1"],
]


@pytest.mark.parametrize("overrides", RUNS)
def test_padding_changes_no_loss_and_leaves_few_shapes(overrides):
    network, loss, weights, batches = step_of(overrides, "cpu", 40)
    for batch in batches[:3]:
        losses = [parcel_loss(network, loss, Parcel.of([batch], pad), 0.3) for pad in (True, False)]
        assert_near(*([one, *torch.autograd.grad(one, weights)] for one in losses), 1e-4)
    padded, plain = ({Parcel.of([one], pad).shapes for one in batches} for pad in (True, False))
    assert len(padded) < 0.7 * len(plain)


@pytest.mark.parametrize("overrides", RUNS)
@pytest.mark.parametrize("device", [CUDA])
def test_a_replayed_step_equals_a_plain_one(device, overrides):
    network, loss, weights, batches = step_of(overrides, device, 30)
    replay = Replay(lambda *step: parcel_loss(network, loss, *step), weights)
    for progress, batch in zip(np.linspace(0, 1, 30).tolist(), batches, strict=True):
        found = replay(Parcel.of([batch], pad=True).to(device), progress)
        plain = parcel_loss(network, loss, Parcel.of([batch]).to(device), progress)
        expected = [plain.detach(), *torch.autograd.grad(plain, weights)]
        del plain
        assert_near([found, *(one.grad for one in weights)], expected, 2e-3)
        with torch.no_grad():
            torch._foreach_add_(weights, expected[1:], alpha=-0.01)


@pytest.mark.parametrize("device", ["cpu", CUDA])
def test_a_run_learns_and_trains_every_weight(tmp_path, device):
    settings = "experiment=depolarizing", "optimizer.warmup_steps=5", "optimizer.matrix_lr=0.01"
    sizes = "data.batch_size=256", "validation.shots=4000", f"trainer.accelerator={device}"
    first, last = (
        Checkpoint.load(
            quick_run(
                tmp_path / str(steps),
                *SMALL,
                *settings,
                *sizes,
                f"trainer.max_steps={steps}",
                data=[],
            )
        )
        for steps in (0, 120)
    )
    assert all((last.weights[name] != one).any() for name, one in first.weights.items())
    errors = last.provenance.recipes[-1]["validation_result"]["errors"]
    assert errors["network"] < 1.1 * errors["matching"]


def test_soap_fits_what_adam_is_too_ill_conditioned_for():
    torch.manual_seed(0)
    inputs = (
        torch.randn(256, 16) * torch.logspace(0, -2, 16) @ torch.linalg.qr(torch.randn(16, 16))[0]
    )
    targets, misses = inputs @ torch.randn(16, 16), []
    for preconditioned in True, False:
        weight = torch.zeros(16, 16, requires_grad=True)
        group = {"params": [weight], "muon": preconditioned, "momentum": 0.9}
        optimizer = Soap([group], lr=0.05, weight_decay=0)
        for step in range(300):
            optimizer.param_groups[0]["lr"] = 0.1 * (1 - step / 300)
            (miss := (inputs @ weight - targets).square().mean()).backward()
            optimizer.step()
            optimizer.zero_grad()
        misses.append(miss.item())
    assert misses[0] < misses[1] / 100


@pytest.mark.parametrize(
    ("override", "message"),
    [("model.pair_hops=1", "paper's model"), ("device_noise.leakage=0.01", "no device_noise")],
)
def test_it_refuses_what_it_cannot_label(override, message):
    with pytest.raises(ValueError, match=message):
        step_of(["data.rounds=2", "data.validation_rounds=2", "data.p=0.0015", override], "cpu", 1)


def test_soap_keeps_the_weights_of_two_equal_features_small():
    """No gradient ever tells them apart, so their difference has a second moment of zero."""
    torch.manual_seed(0)
    weight = torch.zeros(32, 4, requires_grad=True)
    optimizer = Soap([{"params": [weight], "muon": True, "momentum": 0.9}], lr=0.01, weight_decay=0)
    for _ in range(300):
        inputs = torch.rand(64, 3)[:, [0, 1, 2, 0]]
        (inputs @ weight.T - torch.randn(64, 32)).square().mean().backward()
        optimizer.step()
        optimizer.zero_grad()
    assert weight.abs().max() < 3
