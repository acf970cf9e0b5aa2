"""The device shots that fine-tuning may use."""

from smd.data.devices import Experiment
from smd.data.splits import training_mask
from smd.training.data.batches import Shots


def real_shots(
    experiments: list[Experiment], split: str, held_out_share: float
) -> tuple[list[Shots], list[Shots]]:
    """Each experiment's shots to train on, and those held out to pick the best weights."""
    parts = []
    for experiment in experiments:
        shots = Shots.unweighted(*experiment.shots())
        shots = shots[training_mask(split, len(shots))]
        if len(shots) < 2:
            raise ValueError(f"{experiment.folder} has too few shots. Set finetune.epochs=0.")
        parts.append(shots.with_held_out(held_out_share))
    return [training for training, _ in parts], [held_out for _, held_out in parts]
