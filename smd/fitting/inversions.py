"""Readings that come out inverted in most shots, as a badly calibrated qubit's do."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import stim
from scipy.special import expit

from smd.data.bits import pack, packed_width, unpack
from smd.decoders.registry import make_decoder
from smd.fitting.histories import Floats

# More than this share of the qubits is no few, and speaks of another circuit's shots.
_MOST_QUBITS = 0.2
_FAULT_COST, _EXCUSE_COST = 4.5, 20.0  # in nats; the second is for a detector that always fires
_NEW_ERROR = 0.99
_READINGS_AT_ONCE = 1024

_Symptom = frozenset[str]  # detectors and observables, as in a model's text


@dataclass(frozen=True)
class _Fault:
    qubits: tuple[int, ...]
    errors: tuple[_Symptom, ...]


@dataclass(frozen=True)
class Inversions:
    """`start` has the errors behind them as likelier than not."""

    start: stim.DetectorErrorModel
    qubits: tuple[int, ...] = ()
    errors: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.qubits:
            return f"These qubits read inverted in most shots: {', '.join(map(str, self.qubits))}."
        return f"These errors happen in most shots: {', '.join(self.errors)}."


def find_inversions(
    start: stim.DetectorErrorModel,
    circuit: stim.Circuit | None,
    firing_rates: Floats,
    num_sites: int,
) -> Inversions:
    """The fewest faults that fire the detectors that mostly fire. It finds none if many are needed.

    A fault is one reading of the circuit, or all of a qubit's. With no circuit it is an error.
    """
    lines = _lines(start)
    if circuit is None:
        faults, qubits = [_Fault((), (one,)) for one in lines], 2 * num_sites + 1
    else:
        faults = _misreadings(circuit)
        qubits = len({qubit for fault in faults for qubit in fault.qubits})
    chosen = _fewest(faults, firing_rates)
    if len(chosen) > max(1, round(_MOST_QUBITS * qubits)):
        return Inversions(start)
    errors: set[_Symptom] = set()
    for error in (one for fault in chosen for one in fault.errors if one):
        errors ^= {error}
    # A certain error merges with its like, which then happens unless it did before.
    added = sorted(
        f"error(1) {lines[one]}" if one in lines else f"error({_NEW_ERROR}) {_text(one)}"
        for one in errors
    )
    return Inversions(
        stim.DetectorErrorModel("\n".join(added)) + start,
        tuple(sorted({qubit for fault in chosen for qubit in fault.qubits})),
        tuple(sorted(map(_text, errors))),
    )


def _fewest(faults: list[_Fault], firing_rates: Floats) -> list[_Fault]:
    """A detector that is nearly a coin toss needs no fault, whichever way it leans."""
    fired = [[one for one in _sum(fault.errors) if one[0] == "D"] for fault in faults]
    lines = [f"error({expit(-_FAULT_COST)}) {_text(frozenset(one))}" for one in fired]
    excuses = expit(-_EXCUSE_COST * np.abs(1 - 2 * firing_rates) - 0.1)
    lines += [f"error({chance}) D{index}" for index, chance in enumerate(excuses)]
    decoder = make_decoder("tesseract", stim.DetectorErrorModel("\n".join(lines)))
    used = decoder.decode_to_errors([firing_rates > 0.5]).nonzero()[1]
    return [faults[index] for index in used if index < len(faults)]


def _misreadings(circuit: stim.Circuit) -> list[_Fault]:
    by_qubits: defaultdict[tuple[int, ...], list[_Symptom]] = defaultdict(list)
    for qubits, symptom in zip(_measured(circuit), _symptoms(circuit), strict=True):
        if qubits:
            by_qubits[qubits].append(symptom)
    whole = [_Fault(qubits, tuple(errors)) for qubits, errors in by_qubits.items()]
    return whole + [_Fault(all_.qubits, (one,)) for all_ in whole for one in all_.errors]


def _measured(circuit: stim.Circuit) -> list[tuple[int, ...]]:
    """The qubits of each reading. A herald has none."""
    return [
        () if item.name == "MPAD" else tuple(target.value for target in group)
        for item in circuit.without_noise().flattened()
        if stim.gate_data(item.name).produces_measurements
        for group in item.target_groups()
    ]


def _symptoms(circuit: stim.Circuit) -> list[_Symptom]:
    """What changes when each reading is inverted."""
    names = [f"D{index}" for index in range(circuit.num_detectors)]
    names += [f"L{index}" for index in range(circuit.num_observables)]
    converter, count = circuit.compile_m2d_converter(), circuit.num_measurements
    symptoms = []
    for first in range(0, count, _READINGS_AT_ONCE):
        readings = np.eye(1 + min(_READINGS_AT_ONCE, count - first), count, first - 1, np.uint8)
        readings[0] = 0
        sweep_bits = np.zeros((len(readings), packed_width(circuit.num_sweep_bits)), np.uint8)
        rows = converter.convert(
            measurements=pack(readings),
            sweep_bits=sweep_bits,
            append_observables=True,
            bit_packed=True,
        )
        changes = unpack(rows[1:] ^ rows[0], len(names))
        symptoms += [frozenset(names[index] for index in np.flatnonzero(row)) for row in changes]
    return symptoms


def _lines(dem: stim.DetectorErrorModel) -> dict[_Symptom, str]:
    """The targets of an error that can happen, for each symptom."""
    texts = (
        " ".join(map(str, item.targets_copy()))
        for item in dem.flattened()
        if item.type == "error" and 0 < item.args_copy()[0] < 1
    )
    return {_sum([frozenset(part.split()) for part in text.split("^")]): text for text in texts}


def _sum(symptoms: list[_Symptom] | tuple[_Symptom, ...]) -> _Symptom:
    total: _Symptom = frozenset()
    for symptom in symptoms:
        total ^= symptom
    return total


def _text(symptom: _Symptom) -> str:
    return " ".join(sorted(symptom, key=lambda name: (name[0], int(name[1:]))))
