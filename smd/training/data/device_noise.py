"""The `device_noise` keys of a run: leakage, bursts and drift in its sampled shots."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from omegaconf import DictConfig

from smd.data.bits import Bits
from smd.data.devices import Experiment
from smd.data.splits import training_mask
from smd.fitting.leakage import fit_device_noise
from smd.fitting.twin import device_twin
from smd.noise.sampler import DeviceSampler
from smd.noise.settings import DeviceNoise
from smd.training.config.settings import resolved


def device_noise_of(config: DictConfig) -> DeviceNoise:
    values = resolved(config)["device_noise"]
    if values.pop("fit"):
        values["leakage"] = 1.0  # The fit replaces it.
    if values["drift_lifetime"] is None:
        values["drift_lifetime"] = math.inf
    return DeviceNoise(**values)


def fits_device_noise(config: DictConfig) -> bool:
    return bool(config.device_noise.fit)


def device_twins(
    config: DictConfig, experiments: list[Experiment]
) -> list[Callable[[], DeviceSampler]]:
    """What makes each experiment's twin. That is slow, and a curriculum may never ask for it."""
    given, split = device_noise_of(config), config.data.split
    noises = dict.fromkeys(((one.distance, one.patch) for one in experiments), given)
    for patch in noises if fits_device_noise(config) else ():
        own = [one for one in experiments if (one.distance, one.patch) == patch]
        fitted = fit_device_noise([(one.circuit(), _seen(one, split)) for one in own])
        noises[patch] = replace(
            given,
            leakage=fitted.leakage,
            leakage_transport=given.leakage_transport if fitted.leakage else 0,
            leakage_lifetime=fitted.leakage_lifetime,
            drift=fitted.drift,
        )
    return [partial(_twin, one, split, noises[one.distance, one.patch]) for one in experiments]


def _twin(experiment: Experiment, split: str, noise: DeviceNoise) -> DeviceSampler:
    return device_twin(experiment.circuit(), _seen(experiment, split), noise)


def _seen(experiment: Experiment, split: str) -> Bits:
    events = experiment.shots()[0]
    return events[training_mask(split, len(events))]
