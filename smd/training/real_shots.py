"""The device shots that fine-tuning may use."""

import numpy as np

from smd.data.devices import Experiment
from smd.data.splits import training_mask
from smd.training.batches import Shots
from smd.training.streams import VALIDATION


def real_shots(
    experiments: list[Experiment], split: str, held_out_share: float
) -> tuple[list[Shots], list[Shots]]:
    """Each experiment's shots to train on, and those held out to pick the best weights."""
    training, held_out = [], []
    for experiment in experiments:
        shots = Shots.unweighted(*experiment.shots())
        shots = shots[training_mask(split, len(shots))]
        if len(shots) < 2:
            raise ValueError(f"{experiment.folder} has too few shots. Set finetune.epochs=0.")
        order = np.random.default_rng([VALIDATION]).permutation(len(shots))
        cut = max(1, int(len(shots) * held_out_share))
        held_out.append(shots[order[:cut]])
        training.append(shots[order[cut:]])
    return training, held_out
