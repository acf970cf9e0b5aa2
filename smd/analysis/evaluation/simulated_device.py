"""Cases whose circuit also suffers leakage, bursts and drift."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import stim
from scipy import sparse

from smd.analysis.evaluation.cases import Case, SampledCase, content_hash
from smd.data.bits import Bits, unpack
from smd.fitting.simulated import simulated_model
from smd.noise.flags import FlagPriors
from smd.noise.sampler import DeviceSampler, check_noise
from smd.noise.settings import DeviceNoise

_BLOCK = 2048


@dataclass
class SimulatedDeviceCase(SampledCase):
    """Decoders get a model that is fitted to other shots, as on a real device."""

    noise: DeviceNoise

    def __post_init__(self) -> None:
        super().__post_init__()
        # Flags leave the shots as they are, so that runs with and without them compare.
        self._shots_key = content_hash(self.identity, str(replace(self.noise, leakage_flags=0)))
        self.identity = content_hash(self.identity, str(self.noise))

    def dem(self) -> stim.DetectorErrorModel:
        return self._device.dem.copy()

    def shots(self, start: int, stop: int) -> tuple[Bits, Bits]:
        events, flips, _ = self._rows(start, stop)
        return events, unpack(flips, self.setting.observables)

    def priors(self, start: int, stop: int) -> sparse.csr_array | None:
        if not self.noise.leakage_flags:
            return None
        return self._device.flag_priors.of(self._rows(start, stop)[2])

    @property
    def _device(self) -> "_Device":
        return _device(self.text, self.noise)

    def _rows(self, start: int, stop: int) -> list[Bits]:
        first = start // _BLOCK
        blocks = _blocks(self._device, self._shots_key, range(first, (stop - 1) // _BLOCK + 1))
        wanted = slice(start - first * _BLOCK, stop - first * _BLOCK)
        return [np.concatenate(part)[wanted] for part in zip(*blocks, strict=True)]


def with_device_noise(cases: list[Case], noise: DeviceNoise | None) -> list[Case]:
    if noise is None:
        return cases
    check_noise(noise)
    return [_with_noise(case, noise) for case in cases] if noise else cases


def _with_noise(case: Case, noise: DeviceNoise) -> SimulatedDeviceCase:
    if not (isinstance(case, SampledCase) and case.is_circuit):
        raise ValueError(
            f"Device noise acts on the qubits of a circuit that is sampled, and {case.setting} is "
            "none. Give a circuit, or leave the device noise out."
        )
    old = case.setting
    label = f" with {noise}" if len(str(noise)) < 200 else f" with {content_hash(str(noise))[:8]}"
    setting = replace(old, source=old.source + label, file=old.file and old.file + label)
    return SimulatedDeviceCase(setting, case.text, True, case.seed, noise)


class _Device:
    def __init__(self, text: str, noise: DeviceNoise) -> None:
        self.sampler = DeviceSampler(stim.Circuit(text), noise)

    @cached_property
    def dem(self) -> stim.DetectorErrorModel:
        return simulated_model(self.sampler)

    @cached_property
    def flag_priors(self) -> FlagPriors:
        return FlagPriors(self.sampler.circuit, self.dem, self.sampler.noise.leakage_lifetime)


# A worker may take turns at several cases, and a fit is slow.
_device = lru_cache(maxsize=8)(_Device)


# A job asks for its shots and then for their flags, and several short jobs share a block.
@lru_cache(maxsize=1)
def _blocks(device: _Device, key: str, indices: range) -> list[tuple[Bits, Bits, Bits]]:
    seeds = (int(content_hash(key, index)[:16], 16) for index in indices)
    return [device.sampler.sample(_BLOCK, seed) for seed in seeds]
