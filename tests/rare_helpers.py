"""Models whose logical error rates are known exactly, and an estimate of any rate."""

import itertools
import re

import numpy as np
import stim
from scipy.stats import binom

from smd.analysis.rare.judge import Judge
from smd.analysis.rare.splitting import Splitting
from smd.analysis.statistics.runs import Runs


def repetition(distance, p):
    lines = [f"error({p}) D0 L0", f"error({p}) D{distance - 2}"]
    lines += [f"error({p}) D{bit} D{bit + 1}" for bit in range(distance - 2)]
    return stim.DetectorErrorModel("\n".join(lines))


def ring(size, p):
    """It fails as often as a repetition code, and has no boundary."""
    lines = [f"error({p}) D{bit} D{(bit + 1) % size}" for bit in range(size)]
    return stim.DetectorErrorModel("\n".join(lines) + " L0")


def side_by_side(*models):
    """Each with detectors and observables of its own."""
    lines, first = [], 0
    for model in models:
        shifted = re.sub(r"(?<=L)\d+", lambda one, by=first: str(int(one[0]) + by), str(model))
        lines += [shifted, f"shift_detectors {model.num_detectors}"]
        first += model.num_observables
    return stim.DetectorErrorModel("\n".join(lines))


def repetition_rate(distance, p):
    return binom.sf(distance // 2, distance, p)


def failure_rate(dem, decoder, seed=0):
    """Runs of splitting until they are within 25%, for any object with `decode_batch`."""
    splitting, rng, runs = Splitting(dem), np.random.default_rng(seed), Runs()
    judge = Judge(splitting.faults, decoder)
    plan = splitting.plan(judge, rng)
    while not runs.is_final(0.25):
        runs += splitting.run(plan, runs.effort_of(len(runs)), judge, rng)
    return runs


def exhaustive_rate(dem, decoder):
    """The rate and the size of the smallest failing set, from every set of the model's errors."""
    errors = [one for one in dem.flattened() if one.type == "error"]
    effects = np.zeros((len(errors), dem.num_detectors + dem.num_observables), np.int64)
    for row, error in zip(effects, errors, strict=True):
        for target in error.targets_copy():
            if not target.is_separator():
                row[target.val + dem.num_detectors * target.is_logical_observable_id()] ^= 1
    chances = np.array([one.args_copy()[0] for one in errors])
    sets = np.array(list(itertools.product([0, 1], repeat=len(errors))))
    shots, flips = np.split((sets @ effects % 2).astype(np.uint8), [dem.num_detectors], axis=1)
    failed = (decoder.decode_batch(shots) != flips).any(axis=1)
    rate = np.where(sets, chances, 1 - chances).prod(axis=1)[failed].sum()
    return rate, sets.sum(axis=1)[failed].min()
