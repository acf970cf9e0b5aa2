"""The matcher with weights by shot, against PyMatching built for each shot.

It compiles a driver, so it runs only in a long fuzz: SMD_FUZZ_CASES=20000 pytest tests/matching
"""

import ctypes
import os
import subprocess
from pathlib import Path

import numpy as np
import pymatching
import pytest
from random_graphs import CASES, incidence, random_ends
from scipy import sparse

from smd.matching.graph import detector_graphs

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif("SMD_FUZZ_CASES" not in os.environ, reason="not a long fuzz")


@pytest.fixture(scope="module")
def match(tmp_path_factory):
    library = tmp_path_factory.mktemp("driver") / "reweighing.so"
    command = ["g++", "-std=c++17", "-O1", "-g1", "-shared", "-fPIC", "-Wno-psabi", "-o", library]
    command += [f"-I{ROOT}/smd/{folder}/native" for folder in ("matching", "kernels")]
    command += os.environ.get("CPPFLAGS", "").split()  # scripts/sanitize.py sets them.
    subprocess.run([*command, Path(__file__).with_name("reweighing.cpp")], check=True)
    native = ctypes.CDLL(str(library)).match

    def run(graph, shots, costs):
        shots, out = np.ascontiguousarray(shots, np.uint8), np.zeros((len(shots), 3))
        arrays = graph.ends, graph.weights, graph.odds, graph.labels, graph.components
        arguments = [len(graph.ends), len(graph.sources), *arrays, len(shots), shots, costs, out]
        native(*(one if isinstance(one, int) else one.ctypes for one in arguments))
        return out

    return run


def test_weight_class_and_gap_at_the_weights_of_each_shot(match):
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        count = int(rng.integers(3, 200))
        # A chain joins all nodes, and ends on the boundary in both classes.
        chain = [[node, node + 1] for node in range(count - 1)] + [[0, -1], [count - 1, -1]]
        ends = random_ends(rng, count, count * rng.integers(1, 4), rng.integers(0, 1 + count // 4))
        ends = np.unique(np.vstack([ends, chain]), axis=0).astype(np.int32)
        weights = (
            rng.uniform(0.1, 9, len(ends)) if seed % 2 else rng.integers(1, 4, len(ends)) * 1.0
        )
        flips = (ends[:, 1] < 0) & (ends[:, 0] < count / 2)
        (graph,) = detector_graphs(ends, weights, sparse.csr_array(flips[:, None] * 1), count)
        checks = sparse.hstack([incidence(ends, count), flips[:, None].astype(np.uint8)]).T
        shape = 4, len(ends)
        is_changed = rng.random(shape) < rng.choice([0.02, 0.1, 0.5, 1], (4, 1))
        costs = weights * np.where(is_changed, rng.choice([0, 0.3, 0.9, 1.5, 8], shape), 1)
        shots = (rng.random(shape) < 1 / (1 + np.exp(costs))) @ incidence(ends, count) & 1
        found = match(graph, shots, costs)
        for shot, own, (weight, label, gap) in zip(shots, costs, found, strict=True):
            peer = pymatching.Matching.from_check_matrix(checks, own)
            wanted = [peer.decode([*shot, k], return_weight=True)[1] for k in (0, 1)]
            assert weight == pytest.approx(min(wanted), abs=5e-3), f"seed {seed}"
            assert wanted[int(label)] == pytest.approx(weight, abs=5e-3), f"seed {seed}"
            true_gap = min(abs(wanted[0] - wanted[1]), 100)
            assert gap == pytest.approx(true_gap, abs=5e-3), f"seed {seed}"
