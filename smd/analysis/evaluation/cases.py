"""Sources of labelled shots. Any range of a case's shots can be had again, in any process."""

import abc
import copy
import hashlib
import json
import re
import sys
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.analysis.evaluation.contenders import Contender
from smd.analysis.statistics.results import Setting
from smd.data.bits import Bits, unpack
from smd.data.devices import Experiment
from smd.data.model_files import dem_of
from smd.data.recordings import Recording
from smd.data.splits import training_mask
from smd.decoders.base import Decoder
from smd.decoders.neural.choice import device_names
from smd.decoders.seen import seen_elsewhere
from smd.fitting.devices import device_model, is_fitted_here, released_model

# Events, flips and published predictions.
_StoredShots = tuple[Bits, Bits, dict[str, Bits]]
_NOT_QUBITS = re.compile(r"\[[^\]\n]*\]|\([^)\n]*\)|^ *(?:REPEAT|MPAD)\b.*", re.MULTILINE)


def content_hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()


class Case(abc.ABC):
    """An error model, and a fixed sequence of shots to decode with it."""

    setting: Setting
    # Changes whenever the model or the shots do.
    identity: str
    available_shots: int

    @property
    def qubits(self) -> int | None:
        return None

    @abc.abstractmethod
    def dem(self) -> stim.DetectorErrorModel: ...

    @abc.abstractmethod
    def shots(self, start: int, stop: int) -> tuple[Bits, Bits]:
        """Bit-packed detection events and unpacked observable flips."""

    def priors(self, start: int, stop: int) -> sparse.csr_array | None:
        """Those shots' own priors, for the decoders that take any."""
        return None

    def entered(self, contender: Contender) -> Contender:
        """The contender, with the checkpoints that it has in this case."""
        return contender.with_paths_filled(self.setting.facts())

    def published_contenders(self) -> list[Contender]:
        return []

    def published_predictions(self, name: str) -> Bits:
        raise KeyError(name)

    def carried(self) -> "Case":
        """The same case, for a machine that lacks this one's files."""
        return self

    def seen_by(self, decoder: Decoder) -> NDArray[np.intp]:
        """The indices of the shots that `decoder` was trained on."""
        return np.zeros(0, np.intp)


@dataclass
class SampledCase(Case):
    """Endless shots from stim, in blocks that each have a seed of their own."""

    setting: Setting
    text: str
    is_circuit: bool
    seed: int

    def __post_init__(self) -> None:
        self.identity = content_hash("smd evaluation", self.text, self.setting.basis, self.seed)
        self.available_shots = sys.maxsize

    @property
    def qubits(self) -> int | None:
        """Those that the circuit names. Their numbers may have gaps."""
        if not self.is_circuit:
            return None
        operations = _NOT_QUBITS.sub("", self.text)
        return len(set(re.findall(r"[ *]!?[XYZ]?(\d+)\b", operations))) or None

    def dem(self) -> stim.DetectorErrorModel:
        source = _parsed(self.text, self.is_circuit)
        return dem_of(source) if self.is_circuit else source

    def shots(self, start: int, stop: int) -> tuple[Bits, Bits]:
        detectors = _parsed(self.text, self.is_circuit).num_detectors
        size = int(np.clip((1 << 25) // max(1, detectors) // 256 * 256, 256, 4096))
        first = start // size
        blocks = [
            _sample(self.text, self.is_circuit, size, content_hash(self.identity, index))
            for index in range(first, (stop - 1) // size + 1)
        ]
        wanted = slice(start - first * size, stop - first * size)
        events, flips = (np.concatenate(part)[wanted] for part in zip(*blocks, strict=True))
        return events, flips


@lru_cache(maxsize=1)
def _parsed(text: str, is_circuit: bool) -> stim.Circuit | stim.DetectorErrorModel:
    return stim.Circuit(text) if is_circuit else stim.DetectorErrorModel(text)


@lru_cache(maxsize=1)
def _sample(text: str, is_circuit: bool, shots: int, key: str) -> tuple[Bits, Bits]:
    source, seed = _parsed(text, is_circuit), int(key[:16], 16)
    if is_circuit:
        sampler = source.compile_detector_sampler(seed=seed)
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
    else:
        events, flips, _ = source.compile_sampler(seed=seed).sample(shots, bit_packed=True)
    return events, unpack(flips, source.num_observables)


class RecordedCase(Case):
    """All of a user's own shots of one experiment."""

    def __init__(self, setting: Setting, model: str, recording: Recording) -> None:
        self.setting, self._model, self._recording = setting, model, recording
        self.available_shots = len(recording.events)
        labels = hashlib.sha256(recording.flips.tobytes()).hexdigest()
        self.identity = content_hash(recording.fingerprint, labels, model)

    def dem(self) -> stim.DetectorErrorModel:
        return stim.DetectorErrorModel(self._model)

    def shots(self, start: int, stop: int) -> tuple[Bits, Bits]:
        return self._recording.events[start:stop], self._recording.flips[start:stop]

    def seen_by(self, decoder: Decoder) -> NDArray[np.intp]:
        seen = np.zeros(self.available_shots, np.bool_)
        for name, split in getattr(decoder, "seen_shots", ()):
            if name == self._recording.fingerprint:
                seen |= training_mask(split, len(seen))
        events, fingerprint = self._recording.events, self._recording.fingerprint
        seen[seen_elsewhere(decoder, self.identity, lambda: events, fingerprint)] = True
        return np.flatnonzero(seen)


class DeviceCase(Case):
    """The shots of an experiment on which none of `splits` trains."""

    _carried_model: str | None = None
    _carried_shots: _StoredShots | None = None

    def __init__(self, experiment: Experiment, *, splits: tuple[str, ...]) -> None:
        self.experiment, self.splits = experiment, tuple(sorted(set(splits)))
        # Folders are read again on each run, in case their files changed.
        _stored_shots.cache_clear()
        _, flips, published = _stored_shots(experiment)
        # A fit is slow, so it waits until the case is decoded. Its start and shots name it.
        dem = released_model(experiment, self.splits)
        model = f"checked fit from {dem}" if is_fitted_here(experiment, self.splits) else str(dem)
        self._published_names = list(published)
        self.available_shots = int(self._scored().sum())
        self.setting = Setting(
            source=f"{experiment.device} ({self._description()})",
            distance=experiment.distance,
            basis=experiment.basis,
            patch=experiment.patch,
            rounds=experiment.rounds,
            observables=dem.num_observables,
        )
        labels = hashlib.sha256(np.concatenate([flips, *published.values()]).tobytes()).hexdigest()
        self.identity = content_hash(experiment.fingerprint, labels, model, self.splits)

    def dem(self) -> stim.DetectorErrorModel:
        if self._carried_model is not None:
            return stim.DetectorErrorModel(self._carried_model)
        return device_model(self.experiment, self.splits)

    def carried(self) -> "DeviceCase":
        case = copy.copy(self)
        case._carried_model, case._carried_shots = str(self.dem()), self._stored()
        return case

    def shots(self, start: int, stop: int) -> tuple[Bits, Bits]:
        events, flips, _ = self._stored()
        wanted = np.flatnonzero(self._scored())[start:stop]
        return events[wanted], flips[wanted]

    def entered(self, contender: Contender) -> Contender:
        if contender.name == "neural" and (own := device_names(self.experiment)):
            contender = contender.with_defaults(checkpoint=own)
        return super().entered(contender)

    def published_contenders(self) -> list[Contender]:
        return [Contender(f"google_{name}", name, published=True) for name in self._published_names]

    def published_predictions(self, name: str) -> Bits:
        return self._stored()[2][name][self._scored()]

    def seen_splits(self, decoder: Decoder) -> list[str]:
        seen = getattr(decoder, "seen_shots", ())
        return sorted({split for name, split in seen if name == self.experiment.fingerprint})

    def seen_by(self, decoder: Decoder) -> NDArray[np.intp]:
        def events() -> Bits:
            return self.shots(0, self.available_shots)[0]

        seen = self._trained(self.seen_splits(decoder))[self._scored()]
        seen[seen_elsewhere(decoder, self.identity, events, self.experiment.fingerprint)] = True
        return np.flatnonzero(seen)

    def _stored(self) -> _StoredShots:
        return self._carried_shots or _stored_shots(self.experiment)

    def _scored(self) -> NDArray[np.bool_]:
        return ~self._trained(list(self.splits))

    def _trained(self, splits: list[str]) -> NDArray[np.bool_]:
        mask = np.zeros(self.experiment.num_shots, np.bool_)
        for split in splits:
            mask |= training_mask(split, len(mask))
        return mask

    def _description(self) -> str:
        if self.splits == ("even",):
            return "odd shots"
        return f"shots held out by {' and '.join(self.splits)}" if self.splits else "all shots"


@lru_cache(maxsize=1)
def _stored_shots(experiment: Experiment) -> _StoredShots:
    return *experiment.shots(), experiment.published_predictions()
