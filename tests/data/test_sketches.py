import json

import numpy as np
import pytest
import stim

import smd
from smd.data.sketches import Patterns, Sketch

CIRCUITS = {
    "tiny": lambda p: stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=2, after_clifford_depolarization=10 * p
    ),
    "one round": lambda p: smd.memory_circuit(distance=3, rounds=1, p=p),
    "quiet": lambda p: smd.memory_circuit(distance=3, rounds=3, p=p / 20),
    "small": lambda p: smd.memory_circuit(distance=3, rounds=3, p=p),
    "large": lambda p: smd.memory_circuit(distance=5, rounds=5, p=p),
}


def sample(name, count, seed, p=0.004):
    return CIRCUITS[name](p).compile_detector_sampler(seed=seed).sample(count, bit_packed=True)


def stored(shots, shots_of_the_run=None):
    return json.dumps(Sketch.of("", shots, shots_of_the_run or len(shots)).to_json())


def recogniser(*arguments):
    sketch = Sketch.from_json(json.loads(stored(*arguments)))
    return lambda shots: sketch.recognised(Patterns.of(shots))


@pytest.mark.parametrize(
    ("name", "fewest"),
    [("tiny", 4900), ("one round", 3000), ("quiet", 3000), ("small", 250), ("large", 10)],
)
def test_seen_shots_are_known_in_any_subset_and_order(name, fewest):
    shots, fresh = sample(name, 5000, 0), sample(name, 5000, 1)
    known, shuffled = recogniser(shots), np.random.default_rng(0).permutation(shots)
    for subset in shots[1:], shots[2000:3000], shots[::-1], shuffled[1:], shuffled[:fewest]:
        assert known(subset).all()
    assert known(np.concatenate([fresh, shots[-1000:]]))[5000:].all()


@pytest.mark.parametrize("name", CIRCUITS)
@pytest.mark.parametrize("count", [200, 5000])
def test_fresh_shots_raise_no_alarm_at_any_noise(name, count):
    known = recogniser(sample(name, count, 0))
    for seed, p in enumerate((0.004, 0.004, 0.004, 0.002, 0.0002, 0.01, 1e-12), 1):
        fresh = sample(name, 10_000, seed, p)
        for size in 0, 1, 30, count, 10_000:
            assert not known(fresh[:size]).any()


@pytest.mark.parametrize("name", ["tiny", "quiet"])
def test_sorted_files_are_not_taken_for_each_other(name):
    shots, fresh = (sample(name, 5000, seed) for seed in (0, 1))
    assert not recogniser(shots[np.lexsort(shots.T)])(fresh[np.lexsort(fresh.T)]).any()


def test_a_few_seen_shots_are_found_among_fresh_ones():
    shots, mixed = sample("large", 5000, 0), sample("large", 5000, 1)
    mixed[::50] = shots[::50]
    found = recogniser(shots)(mixed)
    assert found[::50].all() and found.sum() < 150


def test_a_large_run_has_a_small_sketch_that_still_tells():
    shots = sample("large", 50_000, 0)
    assert 20 * len(stored(shots, 1_000_000)) < 250_000
    known = recogniser(shots, 1_000_000)
    assert known(shots[::200]).all() and not known(sample("large", 50_000, 1)).any()


def test_sketches_never_change():
    shots = (np.arange(600) ** 3 // 7 % 251).astype(np.uint8).reshape(-1, 3)
    sketch = Sketch.of("", shots, len(shots))
    sums = np.flatnonzero(sketch.bits).sum(), sketch.bins @ np.arange(1024), sketch.runs[0]
    assert sums == (2737854, 98591, 15140460241936124745)
