"""Short training runs for tests."""

from smd.training.config.compose import compose_config
from smd.training.run.stages import train

QUICK = [
    "trainer.max_steps=6",
    "trainer.max_time=null",
    "trainer.accelerator=cpu",
    "validation.shots=200",
    "validation.checks=2",
    "data.batch_size=16",
    "data.workers=0",
    "model.width=16",
    "model.gate_width=16",
    "model.layers=1",
    "threads=1",
]
SHORT_SHOTS = ["data.rounds=[3,6]", "data.p=0.004", "data.validation_rounds=6"]


def quick_run(folder, *overrides, data=SHORT_SHOTS):
    return train(compose_config([*QUICK, *data, f"output='{folder}'", *overrides]))


ANY_MODEL = [word for word in QUICK if not word.startswith("model.")]
MINE = ["model=custom", "model._target_=own_models.Mine"]


def own_run(folder, *overrides, data=SHORT_SHOTS):
    """Of a model that has none of our sizes."""
    return train(compose_config([*ANY_MODEL, *data, f"output='{folder}'", *overrides]))
