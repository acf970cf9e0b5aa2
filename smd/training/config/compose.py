"""A run's config from overrides, without Hydra's command line."""

from collections.abc import Sequence

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig

from smd.training.config.files import readable_yaml
from smd.training.config.settings import explained


def compose_config(overrides: Sequence[str]) -> DictConfig:
    # Hydra has one global state, which the calling program may be using.
    callers, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        with initialize_config_module("smd.configs", version_base="1.3"), readable_yaml():
            return compose("train", list(overrides))
    except HydraException as error:
        raise ValueError(explained(error)) from error
    finally:
        GlobalHydra.instance().hydra = callers
