"""Each compiled kernel against its torch twin, gradients too."""

import numpy as np
import pytest
import torch
from networks import defects_of, memory, random_checkpoint, sample

from smd.kernels import _native
from smd.networks.kernels.cpu import CpuKernels
from smd.networks.kernels.twin import TorchKernels

OTHERS = ("name", "pruned_odds", "link_beliefs", "link_gains")  # These are in test_general.py.
KERNELS = [name for name in vars(CpuKernels) if name[0] != "_" and name not in OTHERS]


@pytest.fixture(scope="module")
def setting():
    circuit = memory(distance=5, rounds=5)
    checkpoint = random_checkpoint(circuit)
    events = sample(circuit, 50)[0]
    events[[0, 17, 49]] = False
    return checkpoint.lattice.tables, defects_of(checkpoint, circuit, events)


def shapes(kernel, tables, defects, width):
    rows, kinds = defects.num_defects, tables.num_pair_kinds
    return {
        "norm_linear": [(rows, width), (48, width)],
        "gated_dense": [(rows, width), (96, width), (width, 48)],
        "pair_sums": [(kinds, width)],
        "pair_messages": [(rows, width), (width, width), (kinds, width)],
        "link_scores": [
            (rows, 2 * width),
            (len(tables.link_keys), 2 * width),
            (len(tables.link_priors),),
        ],
        "pairing_sums": [(len(defects.moves),)],
        "convolution": [(rows, width), (width, 4), (width,)],
        "selective_scan": [
            *[(rows, width)] * 2,
            (width, 5),
            *[(rows, 5)] * 2,
            (width,),
            (rows, width),
            (width,),
        ],
    }[kernel]


def results(kernels, kernel, inputs, defects):
    inputs = [tensor.clone().requires_grad_() for tensor in inputs]
    extra = () if kernel in ("norm_linear", "gated_dense") else (defects,)
    out = getattr(kernels, kernel)(*inputs, *extra)
    slope = torch.randn(out.shape, generator=torch.Generator().manual_seed(1)).to(out.dtype)
    return out, *torch.autograd.grad(out, inputs, slope)


@pytest.mark.parametrize(
    ("isa", "threads", "width"),
    [("portable", 1, 48), ("avx2", 1, 176), ("avx2", 3, 16), ("avx512", 2, 64)],
)
@pytest.mark.parametrize("kernel", KERNELS)
def test_kernel_equals_its_twin(setting, monkeypatch, kernel, isa, threads, width):
    tables, defects = setting
    monkeypatch.setenv("SMD_ISA", isa)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    monkeypatch.setattr("smd.networks.kernels.cpu_functions._ROWS_FOR_A_THREAD", 8)
    torch.manual_seed(0)
    inputs = [torch.randn(shape) for shape in shapes(kernel, tables, defects, width)]
    if kernel == "selective_scan":
        inputs[2] = -inputs[2].exp()
    fused = results(CpuKernels(), kernel, inputs, defects)
    assert fused[0].grad_fn.name() == kernel.title().replace("_", "") + "Backward"
    exact = results(TorchKernels(), kernel, [tensor.double() for tensor in inputs], defects)
    for found, wanted in zip(fused, exact, strict=True):
        tolerance = 2e-5 * float(wanted.detach().abs().max())
        torch.testing.assert_close(found.double(), wanted, atol=tolerance, rtol=0)


def pairings(links_by_step, taken=frozenset()):
    """Every way to cover the steps, as (links, parity)."""
    step = next((s for s in range(len(links_by_step)) if s not in taken), None)
    if step is None:
        yield (), 0
        return
    for link, move in links_by_step[step]:
        if step + move // 2 not in taken:
            for rest, parity in pairings(links_by_step, taken | {step, step + move // 2}):
                yield (link, *rest), parity ^ move % 2


@pytest.mark.parametrize("kernels", [CpuKernels(), TorchKernels()], ids=lambda one: one.name)
def test_pairing_sums_equal_exhaustive_search(setting, kernels):
    defects = setting[1]
    scores = 3 * torch.randn(len(defects.moves), generator=torch.Generator().manual_seed(2)) - 5
    sums = kernels.pairing_sums(scores, defects).exp().numpy()
    chains, steps, moves = defects.chains.tolist(), defects.steps.tolist(), defects.moves
    short = [chain for chain in range(len(sums)) if chains[chain + 1] - chains[chain] <= 7]
    assert len(short) > 15
    weights = scores.double().exp().numpy()
    for chain in short:
        links = [
            [(link, int(moves[link])) for link in range(steps[step], steps[step + 1])]
            for step in range(chains[chain], chains[chain + 1])
        ]
        wanted = np.zeros(2)
        for chosen, parity in pairings(links):
            wanted[parity] += weights[list(chosen)].prod()
        np.testing.assert_allclose(sums[chain], wanted, rtol=1e-4, atol=1e-28 * wanted.sum())


def test_pairing_sums_stay_finite_for_extreme_scores(setting):
    defects = setting[1]
    scores = 40 * torch.randn(len(defects.moves), generator=torch.Generator().manual_seed(3))
    for tensor in results(CpuKernels(), "pairing_sums", [scores], defects):
        assert tensor.isfinite().all()


def test_the_environment_caps_the_instruction_set(monkeypatch):
    monkeypatch.setenv("SMD_ISA", "portable")
    assert _native.instruction_set() == "portable"


def test_arrays_of_the_wrong_type_are_refused():
    with pytest.raises(ValueError, match="wrong type"):
        _native.run("norm_linear", 1, 1, *[np.zeros((16, 16))] * 3)
