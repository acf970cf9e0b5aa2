import numpy as np
import pytest
import torch
from mambapy.mamba import MambaBlock, MambaConfig
from networks import VARIANTS, defects_of, dem_for, memory, random_checkpoint, sample

from smd.model.checkpoint import Lattice
from smd.model.lattice.layout import survey
from smd.model.lattice.tables import build_tables
from smd.networks.kernels.cpu import CpuKernels
from smd.networks.kinds import network_of
from smd.networks.mamba.mixer import Mamba
from smd.networks.mamba.module import MambaNetwork
from smd.training.config.compose import compose_config
from smd.training.courses.warm_start import config_of

CIRCUIT = memory()


@pytest.fixture(scope="module", params=VARIANTS)
def checkpoint(request):
    return random_checkpoint(CIRCUIT, **VARIANTS[request.param])


def logits(checkpoint, events, backend="auto", circuit=CIRCUIT):
    network = network_of(checkpoint, backend)
    return network(defects_of(checkpoint, circuit, events))


def test_a_logit_is_the_same_alone_or_in_a_batch(checkpoint):
    events = sample(CIRCUIT, 12)[0]
    events[3], events[5] = False, True
    together = logits(checkpoint, events)
    alone = torch.cat([logits(checkpoint, shot[None]) for shot in events])
    assert together.isfinite().all()
    torch.testing.assert_close(together, alone, atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(together, logits(checkpoint, events, "torch"), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
@pytest.mark.parametrize("shots", [0, 3])
def test_batches_with_no_defect_run_forward_and_backward(checkpoint, backend, shots):
    out = logits(checkpoint, np.zeros((shots, CIRCUIT.num_detectors), bool), backend)
    assert out.shape == (shots, 1)
    assert out.isfinite().all()
    out.sum().backward()


def test_no_defect_is_truncated(checkpoint):
    circuit = memory(rounds=300)
    defects = defects_of(checkpoint, circuit, np.ones((1, circuit.num_detectors), bool))
    assert len(network_of(checkpoint).encode(defects)) == 2400


@pytest.mark.parametrize("variant", ["default", "general", "parity", "dual_mlp"])
def test_each_observable_has_a_logit(variant):
    circuit = memory(code="toric", noise="depolarizing", rounds=1, p=0.1)
    checkpoint = random_checkpoint(circuit, **VARIANTS[variant])
    assert logits(checkpoint, sample(circuit, 5)[0], circuit=circuit).shape == (5, 4)


def test_the_parity_readout_is_a_soft_xor():
    checkpoint = random_checkpoint(CIRCUIT, noise=0.5, readout="parity")
    network = network_of(checkpoint)
    defects = defects_of(checkpoint, CIRCUIT, sample(CIRCUIT, 20)[0])
    signs = 1 - 2 * network.readout.defect_logits(network.encode(defects)).sigmoid()
    shots = signs.split(defects.offsets.diff().tolist())
    wanted = torch.stack([(1 - shot.prod(dim=0)) / 2 for shot in shots])
    torch.testing.assert_close(network(defects).sigmoid(), wanted, atol=1e-5, rtol=0)


def test_mamba_equals_mambapy_with_the_same_weights():
    torch.manual_seed(0)
    ours, theirs = Mamba(32, 2, 16, 4), MambaBlock(MambaConfig(32, 1))
    theirs.load_state_dict(ours.state_dict())
    defects = defects_of(random_checkpoint(CIRCUIT), CIRCUIT, sample(CIRCUIT, 8)[0])
    hidden = torch.randn(defects.num_defects, 32)
    shots = torch.nn.functional.rms_norm(hidden, [32], eps=1e-5).split(
        defects.offsets.diff().tolist()
    )
    wanted = torch.cat([theirs(shot[None])[0] for shot in shots if len(shot)])
    torch.testing.assert_close(ours(hidden, torch.ones(32), defects, CpuKernels()), wanted)
    dt = torch.nn.functional.softplus(ours.dt_proj.bias)
    assert 0.99e-3 < dt.min() < dt.max() < 0.101


@pytest.mark.parametrize(("model", "millions"), [("paper", 7.5), ("paper_large", 16)])
def test_the_papers_models_have_the_papers_sizes(model, millions):
    architecture = config_of(compose_config([f"model={model}", "model.tables=lattice"]).model)
    model = survey(dem_for(CIRCUIT))
    lattice = Lattice(model.layout, build_tables(model, pair_hops=0, link_rounds=4))
    with torch.device("meta"):
        weights = sum(weight.numel() for weight in MambaNetwork(architecture, lattice).parameters())
    assert weights == pytest.approx(millions * 1e6, rel=0.05)


@pytest.mark.parametrize("variant", ["mlp", "mamba"])
def test_the_papers_features_equal_their_definition(variant):
    circuit = memory(distance=5)
    events = sample(circuit, 6)[0]
    checkpoint = random_checkpoint(circuit, **VARIANTS[variant])
    places = {k: tuple(v[:3]) for k, v in circuit.get_detector_coordinates().items()}
    first = {place[:2] for place in places.values() if place[2] == 0}
    wanted = []
    for shot in events:
        fired = {places[detector] for detector in np.flatnonzero(shot)}
        for t, x, y in sorted((t, x, y) for x, y, t in fired):
            around = [(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0), (0, 0, -1), (0, 0, 1)]
            flags = [(x + dx, y + dy, t + dt) in fired for dx, dy, dt in around]
            so_far = sum((x, y, time) in fired for time in range(int(t) + 1)) % 2
            position = (x + 0.5) / 5, (y + 0.5) / 5, t / 6
            wanted.append([*position, (x, y) not in first, *flags, so_far])
    features = defects_of(checkpoint, circuit, events).features.numpy()
    found = features[:, [*range(10), 12]]
    if variant == "mamba":  # Its defects come in the order of their detectors.
        found, wanted = (
            sorted(np.round(rows, 4).tolist()) for rows in (found.astype(float), wanted)
        )
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    assert (features[:, 10:12].min(axis=0) == 0).all()
    assert (features[:, 10:12].max(axis=0) == 1).all()
