"""With init=, a run takes the checkpoint's architecture."""

from omegaconf import DictConfig, open_dict

from smd.model.store import load_checkpoints
from smd.networks.custom.module import BUILT_IN
from smd.networks.mamba.config import POOLED_READOUTS
from smd.training.courses.warm_start import FREE_OPTIONS, keys_of


def take_model_of_init(config: DictConfig, overridden: list[str]) -> None:
    """In place, unless the config's own model fits the weights. An override wins."""
    if config.init is None or "model" in overridden or "_target_" in config.model.keys():  # noqa: SIM118
        return
    init = load_checkpoints(str(config.init))[0]
    named = {key.removeprefix("model.") for key in overridden if key.startswith("model.")}
    if init.custom is not None:
        if init.custom.name in BUILT_IN:  # Its options follow when it is built.
            config.model = {"_target_": init.custom.name} | {
                key: config.model[key] for key in named
            }
        return
    stored = {"triage": False} | keys_of(init.architecture)
    stored.pop("sites", None)
    if config.model.get("tables") == "auto":
        del stored["tables"]
    differing = {key for key, value in stored.items() if config.model.get(key, value) != value}
    if {stored["readout"], config.model.readout} <= set(POOLED_READOUTS):
        differing.discard("readout")  # One may take another's place.
    if differing - named - set(FREE_OPTIONS):
        with open_dict(config):
            config.model.update({key: one for key, one in stored.items() if key not in named})
