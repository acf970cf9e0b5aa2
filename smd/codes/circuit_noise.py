"""Memory circuits in which every gate, reset and measurement is noisy."""

from collections.abc import Sequence

from smd.codes.css import CssCode
from smd.codes.lines import (
    NEXT_TIME,
    channel,
    detector,
    gate,
    observable,
    qubit_coordinates,
    repeat,
)


def si1000_memory(code: CssCode, *, rounds: int, p: float, basis: str) -> list[str]:
    """CZ and H gates under SI1000. The data is reset and read with the first and last checks."""
    data = range(code.num_qubits)
    everyone = range(code.num_qubits + len(code.checks))
    ancillas = everyone[code.num_qubits :]

    def one_round(*, first: bool, last: bool) -> list[str]:
        reset = everyone if first else ancillas
        measured = [*data, *ancillas] if last else ancillas
        waiting = [*channel("DEPOLARIZE1", data, p / 10), *channel("DEPOLARIZE1", data, 2 * p)]
        lines = [*gate("R", reset), *channel("X_ERROR", reset, 2 * p)]
        lines += [*([] if first else waiting), "TICK"]
        lines += _cz_layers(code, p, basis if first else "Z", basis if last else "Z")
        lines += [*gate("M", measured, 5 * p), *channel("DEPOLARIZE1", measured, p)]
        lines += [*([] if last else waiting)]
        return [*lines, *_detectors(code, basis, first=first, last=last), "TICK"]

    lines = qubit_coordinates([*code.positions, *(check.position for check in code.checks)])
    lines += one_round(first=True, last=rounds == 1)
    if rounds > 1:
        lines += repeat(rounds - 2, one_round(first=False, last=False))
        lines += one_round(first=False, last=True)
    return lines


def _gate_layers(code: CssCode) -> list[list[tuple[str, int, int]]]:
    """The (basis, ancilla, data qubit) of each two-qubit gate, layer by layer."""
    layers: dict[int, list[tuple[str, int, int]]] = {}
    for ancilla, check in enumerate(code.checks, start=code.num_qubits):
        for qubit, layer in zip(check.qubits, check.layers, strict=True):
            layers.setdefault(layer, []).append((check.basis, ancilla, qubit))
    return [layers[layer] for layer in sorted(layers)]


def _cz_layers(code: CssCode, p: float, start: str, end: str) -> list[str]:
    """One round's gates. A data qubit's frame is the Pauli that a CZ or an M would read."""
    everyone = range(code.num_qubits + len(code.checks))
    ancillas = everyone[code.num_qubits :]
    layers = _gate_layers(code)
    frames = [start] * code.num_qubits
    lines: list[str] = []

    def turn(wanted: dict[int, str], also: Sequence[int]) -> None:
        turned = sorted(qubit for qubit, frame in wanted.items() if frames[qubit] != frame)
        for qubit in turned:
            frames[qubit] = wanted[qubit]
        lines.extend([*gate("H", [*turned, *also]), *channel("DEPOLARIZE1", everyone, p / 10)])
        lines.append("TICK")

    for index, layer in enumerate(layers):
        if index == 0 or any(frames[qubit] != basis for basis, _, qubit in layer):
            # Turning each qubit for its next gate, however far off, saves later H layers.
            upcoming = [step for later in reversed(layers[index:]) for step in later]
            turn({qubit: basis for basis, _, qubit in upcoming}, ancillas if index == 0 else ())
        pairs = [qubit for _, *pair in layer for qubit in pair]
        lines += [*gate("CZ", pairs), *channel("DEPOLARIZE2", pairs, p)]
        lines += [*channel("DEPOLARIZE1", sorted({*everyone} - {*pairs}), p / 10), "TICK"]
    turn(dict.fromkeys(range(code.num_qubits), end), ancillas)
    return lines


def _detectors(code: CssCode, basis: str, *, first: bool, last: bool) -> list[str]:
    """Annotate a round whose record ends with the data, if it is the last, and then the checks."""
    count = len(code.checks)
    measured = count + code.num_qubits * last
    lines = []
    for now, check in enumerate(code.checks, start=-count):
        if not first:
            lines.append(detector(check, [now - measured, now]))
        elif check.basis == basis:
            lines.append(detector(check, [now]))
    lines.append(NEXT_TIME)
    if last:
        for now, check in enumerate(code.checks, start=-count):
            if check.basis == basis:
                lines.append(detector(check, [*(qubit - measured for qubit in check.qubits), now]))
        for index, support in enumerate(code.logicals[basis]):
            lines.append(observable(index, [qubit - measured for qubit in support]))
    return lines
