"""Which network a run trains: the one that it names, that of init=, or one that suits its code."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, fields
from functools import cache
from typing import Any

import stim
from omegaconf import DictConfig, OmegaConf, open_dict

from smd.engine.views import ModelViews
from smd.model.store import load_checkpoints
from smd.networks.custom.module import BUILT_IN
from smd.networks.mamba.config import POOLED_READOUTS
from smd.networks.tanner.config import TannerConfig
from smd.training.config.compose import compose_config
from smd.training.config.settings import is_within, leaves, resolved
from smd.training.courses.base import Course
from smd.training.courses.flips import FlipCourse
from smd.training.courses.tanner import TannerCourse
from smd.training.courses.warm_start import FREE_OPTIONS, keys_of

# Any of these asks for generated circuits, in place of the mix.
_GENERATING_KEYS = (
    *("experiment", "recipe", "data", "distance", "basis"),
    *("data.code", "data.noise", "data.rounds", "data.p"),
)
Models = Callable[[], Iterable[stim.DetectorErrorModel]]


def course_of(config: DictConfig) -> Course:
    return TannerCourse(config) if _is_tanner(config) else FlipCourse(config)


def choose_model(config: DictConfig, overridden: list[str], models: Models) -> None:
    """In place. `models` gives the run's own error models. An override always wins."""
    if "model" not in overridden and "_target_" not in config.model.keys():  # noqa: SIM118
        named = {key.removeprefix("model.") for key in overridden if is_within(key, "model")}
        if config.init is not None:
            _take_model_of_init(config, named)
        elif _is_left_open(config, named) and not all(map(_suits_pairs, models())):
            config.model = {**_default_model("tanner"), **{key: config.model[key] for key in named}}
    if _is_tanner(config):
        _take_recipe_of_tanner(config, overridden)


def _is_tanner(config: DictConfig) -> bool:
    return "_target_" not in config.model.keys() and "kind" in config.model  # noqa: SIM118


def _is_left_open(config: DictConfig, named: set[str]) -> bool:
    """Whether nothing in the config asks for one of the other networks."""
    if config.get("teacher") or not named <= {one.name for one in fields(TannerConfig)}:
        return False
    usual = _default_model("default")
    return all(config.model.get(key) == usual[key] for key in usual.keys() - named)


@cache
def _default_model(name: str) -> dict[str, Any]:
    return resolved(compose_config([f"model={name}"]).model)


def _suits_pairs(dem: stim.DetectorErrorModel) -> bool:
    model = ModelViews(dem)
    return model.is_matchable or model.without_heralds is not None


def _take_recipe_of_tanner(config: DictConfig, overridden: list[str]) -> None:
    """For the keys that were left at their defaults, which are those of the general network."""

    def written(one: DictConfig) -> dict[str, Any]:
        return leaves(OmegaConf.to_container(one))  # type: ignore[arg-type]

    has_data = config.circuit is not None or not {*_GENERATING_KEYS}.isdisjoint(overridden)
    has_data |= "root" in config.data or "families" in config.data
    tanners = compose_config(["recipe=tanner_cpu" if has_data else "experiment=tanner"])
    usual, own = written(compose_config([])), written(config)
    with open_dict(config):
        for key, value in written(tanners).items():
            is_named = any(is_within(key, one) for one in overridden if one != "trainer")
            is_default = key not in own or own[key] == usual.get(key)
            differs = value != "???" and (key not in usual or value != usual[key])
            if differs and is_default and not is_named and not is_within(key, "model"):
                OmegaConf.update(config, key, value, merge=False)


def _take_model_of_init(config: DictConfig, named: set[str]) -> None:
    """Unless the config's own model fits the weights."""
    init = load_checkpoints(str(config.init))[0]
    given = {key: config.model[key] for key in named if key in config.model}
    if init.kind == "tanner":
        config.model = {"kind": init.kind} | asdict(init.architecture) | given
    elif init.custom is not None:
        if init.custom.name in BUILT_IN:  # Its options follow when it is built.
            config.model = {"_target_": init.custom.name} | given
    elif not _is_tanner(config):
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
