"""Soft readings as hard ones, their detection events, and the chance that each is wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from smd.arrays import as_array
from smd.data.bits import Bits
from smd.data.measurements import Converter
from smd.data.model_files import dem_of
from smd.graph.problem import incidence


@dataclass(frozen=True)
class Readings:
    """A batch of shots.

    Attributes:
        events: The bit-packed detection events of the hard readings, `chances > 0.5`.
        misreadings: float (shots, measurements), the chance that each is wrong, from 0 to 1/2.
    """

    events: Bits
    misreadings: NDArray[np.float64]


class Readout:
    """A circuit's errors, parted into its misreadings and the rest.

    Attributes:
        dem: The error model of the circuit if no measurement were misread.
        detectors: uint8 (measurements, detectors), what each misreading fires.
        observables: uint8 (measurements, observables), what each misreading flips.
        flip_chances: (measurements,), the circuit's own chance of each misreading.
    """

    def __init__(self, circuit: stim.Circuit) -> None:
        self.num_measurements: int = circuit.num_measurements
        self.dem = dem_of(_read_perfectly(circuit))
        self.detectors, self.observables = _effects_of_misreadings(circuit)
        self.flip_chances = np.array(list(_flip_chances(circuit)), np.float64)
        self.converter = Converter(circuit)

    def dem_with(self, chances: NDArray[np.float64]) -> stim.DetectorErrorModel:
        """`dem`, and an error of these chances for each misreading that fires a detector."""
        effects = zip(chances.tolist(), effects_of(self.detectors, self.observables), strict=True)
        lines = (f"error({chance}) {effect}" for chance, effect in effects if "D" in effect)
        return stim.DetectorErrorModel("\n".join(lines)) + self.dem

    def checked(self, chances: ArrayLike) -> np.ndarray:
        """A user's chances as an array, which is not copied if it is one."""
        rows = as_array(chances)
        if rows.shape == (0,):
            rows = rows.reshape(0, self.num_measurements)
        if rows.ndim != 2 or rows.shape[1] != self.num_measurements:
            raise ValueError(
                f"Expected chances of shape (shots, {self.num_measurements}), one for each "
                f"measurement, but got {rows.shape}. Pass the circuit of these shots."
            )
        if rows.dtype.kind not in "fiub":
            raise ValueError(f"Chances must be real numbers, but got an array of {rows.dtype}.")
        # A NaN anywhere makes both of these NaN.
        if rows.size and not 0 <= rows.min() <= rows.max() <= 1:
            shot = int(np.argmin((rows.min(axis=1) >= 0) & (rows.max(axis=1) <= 1)))
            index = int(np.argmin((rows[shot] >= 0) & (rows[shot] <= 1)))
            raise ValueError(
                f"Measurement {index} of shot {shot} has the chance {rows[shot, index]}. "
                "Give the chance that it read 1, from 0 to 1, or 0.5 for a lost reading."
            )
        return rows

    def read(self, chances: np.ndarray, sweep_bits: Bits | None) -> Readings:
        """Of checked chances, with unpacked sweep bits."""
        events, _ = self.converter.convert(chances > 0.5, sweep_bits, bit_packed=False)
        ones = chances.astype(np.float64)
        return Readings(events, np.minimum(ones, 1 - ones))


def _read_perfectly(circuit: stim.Circuit) -> stim.Circuit:
    perfect = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            perfect += _read_perfectly(item.body_copy()) * item.repeat_count
        # A herald's arguments are the rates of its noise, and no flip probability.
        elif stim.gate_data(item.name).produces_measurements and "HERALDED" not in item.name:
            perfect.append(item.name, item.targets_copy())
        else:
            perfect.append(item)
    return perfect


def _flip_chances(circuit: stim.Circuit) -> Iterator[float]:
    for item in circuit.flattened():
        own = [] if "HERALDED" in item.name else item.gate_args_copy()
        yield from [own[0] if own else 0.0] * item.num_measurements


def _effects_of_misreadings(circuit: stim.Circuit) -> tuple[sparse.csr_array, sparse.csr_array]:
    detectors: list[set[int]] = [set() for _ in range(circuit.num_measurements)]
    observables: list[set[int]] = [set() for _ in range(circuit.num_measurements)]
    measured = declared = 0
    # A misreading that steers a gate also flips whatever that gate goes on to flip.
    for item in circuit.flattened().with_inlined_feedback().flattened():
        if item.name == "DETECTOR":
            effects, index = detectors, declared
            declared += 1
        elif item.name == "OBSERVABLE_INCLUDE":
            effects, index = observables, int(item.gate_args_copy()[0])
        else:
            measured += item.num_measurements
            continue
        for target in item.targets_copy():
            if target.is_measurement_record_target:
                effects[measured + target.value] ^= {index}
    return (
        incidence([*map(sorted, detectors)], circuit.num_detectors),
        incidence([*map(sorted, observables)], circuit.num_observables),
    )


def effects_of(detectors: sparse.csr_array, observables: sparse.csr_array) -> Iterator[str]:
    """Each row's targets, as an error model spells them."""

    def names(prefix: str, matrix: sparse.csr_array) -> Iterator[list[str]]:
        columns = [f"{prefix}{column}" for column in matrix.indices.tolist()]
        return (columns[start:stop] for start, stop in pairwise(matrix.indptr.tolist()))

    for fired, flipped in zip(names("D", detectors), names("L", observables), strict=True):
        yield " ".join(fired + flipped)
