"""Small networks with random weights, and shots for them."""

from dataclasses import replace

import numpy as np
import torch

import smd
from smd.networks.mamba.config import MambaConfig
from smd.training.courses.warm_start import config_of, keys_of, starting_point
from smd.training.data.batches import reader_for
from smd.training.data.sources import Source, Sources

SMALL = MambaConfig(
    width=32,
    layers=2,
    gate_width=48,
    features="relative",
    embedder="linear",
    pair_hops=2,
    scan=False,
    both_directions=True,
    expand=1,
    state=4,
    conv=0,
    readout="pairing",
    link_width=16,
    link_rounds=3,
    window=6,
    dropout=0.0,
)
PAPER_LIKE = {
    "features": "paper",
    "embedder": "mlp",
    "pair_hops": 0,
    "scan": True,
    "both_directions": False,
    "expand": 2,
    "conv": 4,
}
VARIANTS = {
    "default": {},
    "general": {"tables": "general"},
    "mamba": {"tables": "general", "features": "paper", "embedder": "mlp", "scan": True, "conv": 4},
    "scan": {"scan": True, "conv": 3},
    "parity": {"readout": "parity"},
    "resblock": {**PAPER_LIKE, "readout": "resblock"},
    "mlp": {**PAPER_LIKE, "readout": "mlp"},
    "dual_mlp": {**PAPER_LIKE, "readout": "dual_mlp"},
    "odd_widths": {"width": 20, "gate_width": 24, "link_width": 8, "scan": True, "conv": 2},
}


def memory(distance=3, rounds=6, p=0.004, **options):
    return smd.memory_circuit(distance=distance, rounds=rounds, p=p, **options)


def dem_for(circuit):
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def random_checkpoint(circuit, seed=0, noise=0.1, **options):
    """No weight is left at zero, so that every path shows in the output."""
    source = Source(dem_for(circuit))
    torch.manual_seed(seed)
    start = starting_point(
        Sources("test", [source], [source], []), config_of(keys_of(SMALL) | options), None, {}
    )
    rng = np.random.default_rng(seed)
    weights = {
        name: weight + noise * rng.standard_normal(weight.shape, dtype=np.float32)
        for name, weight in start.weights.items()
    }
    return replace(start, weights=weights)


def sample(circuit, shots, seed=0, bit_packed=False):
    sampler = circuit.compile_detector_sampler(seed=seed)
    return sampler.sample(shots, separate_observables=True, bit_packed=bit_packed)


def defects_of(checkpoint, circuit, events):
    packed = np.packbits(events, axis=1, bitorder="little")
    return reader_for(Source(dem_for(circuit)), checkpoint).read(packed).map(torch.from_numpy)
