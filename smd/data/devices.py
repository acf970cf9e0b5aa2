"""Real shots, in the folder layouts of Google's Sycamore and Willow releases."""

import abc
import hashlib
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import stim

from smd.data.archives import plain_suffix
from smd.data.bits import Bits, unpack
from smd.data.descriptions import read_description
from smd.data.files import StrPath
from smd.data.measurements import Converter
from smd.data.model_files import dem_of, read_circuit, read_dem, read_model
from smd.data.shot_reader import ShotShape, read_shots

_SYCAMORE_NAME = re.compile(r"surface_code_b([XZ])_d(\d+)_r(\d+)_center_(\d+_\d+)")
_WILLOW_PATH = re.compile(r"d(\d+)_at_q(\d+_\d+)/([XZ])/r(\d+)")
_MAX_SEARCH_DEPTH = 5
# Google learned a prior from the shots of this length. Its other prior is SI1000.
_WILLOW_TUNING_ROUNDS = 13


class Fingerprint:
    """A hash of bit-packed detection events. Checkpoints record it, so it must never change."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def update(self, events: Bits) -> None:
        self._hash.update(events.tobytes())

    def __str__(self) -> str:
        return self._hash.hexdigest()[:16]


@dataclass(frozen=True)
class Experiment(abc.ABC):
    """One folder of shots: a patch of a device, in one basis, for one number of rounds."""

    folder: Path
    distance: int
    basis: str
    patch: str
    rounds: int

    device: ClassVar[str]
    # The split whose training shots `error_model()` was fitted to, if it was fitted at all.
    fitted_split: ClassVar[str | None]
    _labels_file: ClassVar[str]
    _noisy_circuit_file: ClassVar[str]

    @abc.abstractmethod
    def error_model(self) -> stim.DetectorErrorModel:
        """The release's best error model that owes nothing to the odd shots."""

    @abc.abstractmethod
    def calibration_model(self) -> stim.DetectorErrorModel:
        """An error model that was fitted to none of the shots."""

    @abc.abstractmethod
    def _prediction_files(self) -> dict[str, Path]: ...

    def circuit(self) -> stim.Circuit:
        return read_circuit(self._existing(self._noisy_circuit_file, "circuit_ideal.stim"))

    def shots(self) -> tuple[Bits, Bits]:
        """Bit-packed detection events, and uint8 (shots, observables) observable flips."""
        if stored := _found(self.folder, "detection_events.b8"):
            detectors = ShotShape(detectors=self._shape.detectors)
            events, flips = read_shots(stored, "b8", detectors), None
        else:
            events, flips = self._convert_measurements()
        if labels := _found(self.folder, self._labels_file):
            flips = self._read_flips(labels, len(events))
        elif flips is None:
            self._existing(self._labels_file, "measurements.b8")
            flips = self._convert_measurements()[1]
            self._check_count(self.folder / "measurements.b8", len(flips), len(events))
        if len(events) == 0:
            raise ValueError(f"{self.folder} holds no shots. Download or copy the folder again.")
        return events, flips

    def published_predictions(self) -> dict[str, Bits]:
        """The uint8 (shots, observables) predictions of the release's decoders.

        Those that were tuned on these very shots are left out.
        """
        files = sorted(self._prediction_files().items())
        tuned = self.decoders_tuned_here()
        return {
            name: self._read_flips(path, self.num_shots)
            for name, path in files
            if name not in tuned
        }

    def decoders_tuned_here(self) -> list[str]:
        """The release's decoders that saw the labels of these shots."""
        return []

    @property
    def num_shots(self) -> int:
        return self._identity[0]

    @property
    def fingerprint(self) -> str:
        """Names the shots by their content, wherever the folder is."""
        return self._identity[1]

    @cached_property
    def _identity(self) -> tuple[int, str]:
        events, fingerprint = self.shots()[0], Fingerprint()
        fingerprint.update(events)
        return len(events), str(fingerprint)

    @cached_property
    def _shape(self) -> ShotShape:
        path = self._existing(
            "circuit_ideal.stim",
            "pij_from_even_for_odd.dem",
            "circuit_detector_error_model.dem",
            self._noisy_circuit_file,
        )
        source = read_model(path)
        return ShotShape(detectors=source.num_detectors, observables=source.num_observables)

    def _existing(self, *names: str) -> Path:
        if path := _found(self.folder, *names):
            return path
        raise ValueError(f"{self.folder} has no {' or '.join(names)}. Copy it from the release.")

    def _read_flips(self, path: Path, num_shots: int) -> Bits:
        shape = ShotShape(observables=self._shape.observables)
        flips = read_shots(path, plain_suffix(path)[1:], shape)
        self._check_count(path, len(flips), num_shots)
        return unpack(flips, shape.bits)

    def _check_count(self, path: Path, count: int, num_shots: int) -> None:
        if count != num_shots:
            raise ValueError(
                f"{path} has {count:,} shots, but its experiment has {num_shots:,}. "
                "One file is cut short or misplaced: download or copy the folder again."
            )

    def _convert_measurements(self) -> tuple[Bits, Bits]:
        raw = self._existing("measurements.b8")
        circuit = read_circuit(self._existing("circuit_ideal.stim", self._noisy_circuit_file))
        measurements = read_shots(raw, "b8", ShotShape(measurements=circuit.num_measurements))
        sweep_bits = None
        if circuit.num_sweep_bits:
            path = self._existing("sweep.b8", "sweep_bits.b8")
            sweep_bits = read_shots(path, "b8", ShotShape(measurements=circuit.num_sweep_bits))
            self._check_count(path, len(sweep_bits), len(measurements))
        return Converter(circuit).convert(measurements, sweep_bits, bit_packed=True)


class _SycamoreExperiment(Experiment):
    device = "sycamore"
    fitted_split = "even"
    _labels_file = "obs_flips_actual.01"
    _noisy_circuit_file = "circuit_noisy.stim"

    def error_model(self) -> stim.DetectorErrorModel:
        return read_dem(self._existing("pij_from_even_for_odd.dem"))

    def calibration_model(self) -> stim.DetectorErrorModel:
        path = self._existing("circuit_detector_error_model.dem", self._noisy_circuit_file)
        model = read_model(path)
        return dem_of(model) if isinstance(model, stim.Circuit) else model

    def _prediction_files(self) -> dict[str, Path]:
        prefix = "obs_flips_predicted_by_"
        paths = [*self.folder.glob(f"{prefix}*.01.gz"), *self.folder.glob(f"{prefix}*.01")]
        return {path.name.removeprefix(prefix).rpartition(".01")[0]: path for path in paths}


class _WillowExperiment(Experiment):
    device = "willow"
    fitted_split = None
    _labels_file = "obs_flips_actual.b8"
    _noisy_circuit_file = "circuit_noisy_si1000.stim"

    def error_model(self) -> stim.DetectorErrorModel:
        # The models under decoding_results were tuned on odd shots too.
        return self.calibration_model()

    def calibration_model(self) -> stim.DetectorErrorModel:
        return dem_of(read_circuit(self._existing(self._noisy_circuit_file)))

    def _prediction_files(self) -> dict[str, Path]:
        folders = self.folder.glob("decoding_results/*")
        paths = (_found(folder, "obs_flips_predicted.b8") for folder in folders)
        return {path.parent.name: path for path in paths if path}

    def decoders_tuned_here(self) -> list[str]:
        if self.rounds != _WILLOW_TUNING_ROUNDS:
            return []
        return sorted(name for name in self._prediction_files() if "si1000" not in name)


def find_experiments(
    root: StrPath,
    *,
    distance: int | None = None,
    basis: str | None = None,
    patch: str | None = None,
    rounds: int | None = None,
) -> list[Experiment]:
    """The experiments in or under `root` that pass the filters. Finding none is an error.

    They come sorted by device, distance, basis, patch and rounds.
    """
    folder = Path(os.path.abspath(Path(root).expanduser()))
    if not folder.is_dir():
        raise ValueError(f"{root} is not a folder. Give the folder of the unpacked device data.")
    found = sorted(
        _search(folder, _MAX_SEARCH_DEPTH),
        key=lambda one: (one.device, one.distance, one.basis, one.patch, one.rounds),
    )
    if not found:
        raise ValueError(
            f"{root} holds no experiment. Expected folders such as "
            "surface_code_bX_d3_r05_center_3_5 (Sycamore) or d3_at_q4_5/X/r10 (Willow)."
        )
    filters = {"distance": distance, "basis": basis, "patch": patch, "rounds": rounds}
    for name, wanted in filters.items():
        if wanted is None:
            continue
        present = sorted({getattr(one, name) for one in found})
        # YAML reads the patch 3_5 as the number 35.
        as_number = name == "patch" and isinstance(wanted, int)
        found = [
            one
            for one in found
            if str(wanted).upper()
            == (one.patch.replace("_", "") if as_number else str(getattr(one, name)))
        ]
        if not found:
            raise ValueError(
                f"No chosen experiment under {root} has {name} {wanted}. "
                f"Choose from: {', '.join(map(str, present))}."
            )
    return found


def _found(folder: Path, *names: str) -> Path | None:
    """The first of these files that the folder has, as it is or packed with gzip."""
    paths = (folder / f"{name}{ending}" for name in names for ending in ("", ".gz"))
    return next(filter(Path.is_file, paths), None)


def _search(folder: Path, depth: int) -> list[Experiment]:
    if _found(folder, "detection_events.b8", "measurements.b8"):
        experiment = _identify(folder) or _identify(folder.resolve())
        return [experiment] if experiment else []
    if depth == 0:
        return []
    children = sorted(
        child
        for child in folder.iterdir()
        if child.is_dir() and os.access(child, os.R_OK | os.X_OK) and child.name[0] != "."
    )
    return [experiment for child in children for experiment in _search(child, depth - 1)]


def _identify(folder: Path) -> Experiment | None:
    if name := _SYCAMORE_NAME.fullmatch(folder.name):
        return _SycamoreExperiment(folder, int(name[2]), name[1], name[4], int(name[3]))
    if name := _WILLOW_PATH.fullmatch("/".join(folder.parts[-3:])):
        return _WillowExperiment(folder, int(name[1]), name[3], name[2], int(name[4]))
    for file_name, kind in (
        ("properties.yml", _SycamoreExperiment),
        ("metadata.json", _WillowExperiment),
    ):
        if path := _found(folder, file_name):
            description = read_description(path)
            return kind(folder, *description) if description else None
    return None
