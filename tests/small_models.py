"""Random small error models, and their answers by exhaustive search.

Nothing here uses smd: models are read with stim alone.
"""

import math

import numpy as np
import stim

AWKWARD_PROBABILITIES = [0.0, 1e-12, 0.5, 0.6, 0.93, 1.0]
# A model, the detectors that fired, and the likeliest flips, or None where nothing explains them.
EDGE_CASES = {
    "a high observable": ("error(0.05) D0 L2; error(0.05) D1 L99", [1], [99]),
    "parts that cancel": (
        "error(0.2) D0 D2 L0 ^ D2 D1 L0; error(0.02) D0; error(0.02) D1 L0",
        [0, 1],
        [],
    ),
    "the likelier twin first": ("error(0.3) D0 L1; error(0.1) D0 L0", [0], [1]),
    "the likelier twin last": ("error(0.1) D0 L1; error(0.3) D0 L0", [0], [0]),
    "copies that add up": ("error(0.08) D0; error(0.05) D0 L0; error(0.05) D0 L0", [0], [0]),
    "a loop": ("repeat 4 {; error(0.2) D0 D1; shift_detectors 1; }; error(0.2) D0 L0", [1], [0]),
    "an unseen error": ("error(0.2) D0 L0; error(0.3) L1", [0], [0]),
    "a certain error": ("error(0.2) D0; error(0.2) D1; error(1) D0 D1 L1", [], [1]),
    "a coin toss": ("error(0.2) D0 L0; error(0.5) D0 L1", [0], [1]),
    "no noise": ("detector D1; logical_observable L1", [], []),
    "a detector that cannot fire": ("detector D0; error(0.2) D1 L0", [0], None),
    "hyperedge": (
        "error(0.02) D0; error(0.02) D1; error(0.02) D2; error(0.2) D0 D1 D2 L1",
        [0, 1, 2],
        [1],
    ),
}


def random_model(seed, *, largest_error=4, awkward=True):
    """At most 7 detectors, with duplicates, parallel errors, separators and unseen errors."""
    random = np.random.default_rng(seed)
    detectors = int(random.integers(1, 8))
    observables = [0, 1, 70 if seed % 4 == 0 else 2]
    lines, fired = [], []
    for _ in range(random.integers(1, 13)):
        if not fired or random.random() > 0.15:
            size = random.integers(random.random() > 0.1, min(largest_error, detectors) + 1)
            fired = [f"D{index}" for index in random.choice(detectors, size, replace=False)]
        targets = fired + [f"L{index}" for index in observables if random.random() < 0.3]
        if targets and random.random() < 0.15:
            twice = random.choice([f"D{random.integers(detectors)}", "L0"])
            targets = [twice, "^", *targets, twice] if twice[0] == "L" else [*targets, twice, twice]
        probability = random.uniform(0.01, 0.35)
        if awkward and random.random() < 0.25:
            probability = random.choice(AWKWARD_PROBABILITIES)
        if targets:
            lines.append(f"error({probability}) {' '.join(targets)}")
    lines += [f"detector D{detectors - 1}", f"logical_observable L{observables[-1]}"]
    return stim.DetectorErrorModel("\n".join(lines))


def effect_of(instruction):
    """The detectors and the observables that an error flips, as bit masks."""
    fired = flipped = 0
    for target in instruction.targets_copy():
        if target.is_relative_detector_id():
            fired ^= 1 << target.val
        elif target.is_logical_observable_id():
            flipped ^= 1 << target.val
    return fired, flipped


def merged_errors(dem):
    errors = {}
    for instruction in dem.flattened():
        if instruction.type == "error":
            old, new = errors.get(effect_of(instruction), 0.0), instruction.args_copy()[0]
            errors[effect_of(instruction)] = old * (1 - new) + new * (1 - old)
    return errors


def cheapest_sets(dem):
    """{detectors: {observables: cost of the likeliest set}}, against the likeliest set of all."""
    costs = {(0, 0): 0.0}
    for (fired, flipped), chance in merged_errors(dem).items():
        grown = {}
        for (detectors, observables), cost in costs.items():
            for key, odds in (
                ((detectors, observables), 1 - chance),
                ((detectors ^ fired, observables ^ flipped), chance),
            ):
                if odds > 0:
                    total = cost + math.log(max(chance, 1 - chance) / odds)
                    grown[key] = min(grown.get(key, math.inf), total)
        costs = grown
    table = {}
    for (detectors, observables), cost in costs.items():
        table.setdefault(detectors, {})[observables] = cost
    return table


def to_shots(masks, width):
    rows = [[mask >> bit & 1 for bit in range(width)] for mask in masks]
    return np.array(rows, dtype=np.uint8).reshape(len(rows), width)


def to_mask(bits):
    return sum(1 << int(index) for index in np.flatnonzero(bits))
