"""Memory circuits with an ancilla for each check, in which every operation is noisy."""

from collections.abc import Sequence
from itertools import groupby

from smd.codes.css import BASES, CssCode
from smd.codes.experiment import Experiment
from smd.codes.lines import channel, gate, qubit_coordinates, repeat, reset


def si1000_memory(experiment: Experiment) -> list[str]:
    """CZ and H gates under SI1000. The data is reset and read with the first and last checks."""
    code, p, basis = experiment.code, experiment.p, experiment.basis
    data = range(code.num_qubits)
    everyone = range(code.num_qubits + len(code.checks))
    ancillas = everyone[code.num_qubits :]
    waiting = [*channel("DEPOLARIZE1", data, p / 10), *channel("DEPOLARIZE1", data, 2 * p)]

    def one_round(*, first: bool, last: bool) -> list[str]:
        measured = everyone if last else ancillas
        return [
            *reset("Z", everyone if first else ancillas, 2 * p),
            *([] if first else waiting),
            "TICK",
            *_cz_layers(code, p, basis if first else "Z", basis if last else "Z"),
            *gate("M", measured, 5 * p),
            *channel("DEPOLARIZE1", measured, p),
            *experiment.round_detectors(first=first, data_before=len(data) if last else 0),
            *(experiment.readout_detectors(data_last=False) if last else [*waiting, "TICK"]),
        ]

    lines = [*_coordinates(code), *one_round(first=True, last=experiment.rounds == 1)]
    if experiment.rounds > 1:
        lines += repeat(experiment.rounds - 2, one_round(first=False, last=False))
        lines += one_round(first=False, last=True)
    return lines


def uniform_memory(experiment: Experiment) -> list[str]:
    """CX gates. Each gate, reset, measurement and layer spent waiting fails at the rate p."""
    code, p = experiment.code, experiment.p
    data = range(code.num_qubits)
    ancillas = list(enumerate(code.checks, start=code.num_qubits))
    one_round = channel("DEPOLARIZE1", data, p)
    for basis in BASES:
        one_round += reset(basis, [qubit for qubit, check in ancillas if check.basis == basis], p)
    one_round += ["TICK", *_cx_layers(code, p)]
    for basis, run in groupby(ancillas, key=lambda ancilla: ancilla[1].basis):
        one_round += gate(f"M{basis}", [qubit for qubit, _ in run], p)
    one_round.append("TICK")
    return [
        *_coordinates(code),
        *reset(experiment.basis, data, p),
        *one_round,
        *experiment.round_detectors(first=True),
        *repeat(experiment.rounds - 1, [*one_round, *experiment.round_detectors(first=False)]),
        *gate(f"M{experiment.basis}", data, p),
        *experiment.readout_detectors(data_last=True),
    ]


def _coordinates(code: CssCode) -> list[str]:
    return qubit_coordinates([*code.positions, *(check.position for check in code.checks)])


def _gate_layers(code: CssCode) -> list[list[tuple[str, int, int]]]:
    """The (basis, ancilla, data qubit) of each two-qubit gate, layer by layer."""
    layers: dict[int, list[tuple[str, int, int]]] = {}
    for ancilla, check in enumerate(code.checks, start=code.num_qubits):
        for qubit, layer in zip(check.qubits, check.layers, strict=True):
            layers.setdefault(layer, []).append((check.basis, ancilla, qubit))
    return [layers[layer] for layer in sorted(layers)]


def _cx_layers(code: CssCode, p: float) -> list[str]:
    """One round's gates. An ancilla is exposed to noise only from its first gate to its last."""
    gates_left = {
        ancilla: len(check.qubits)
        for ancilla, check in enumerate(code.checks, start=code.num_qubits)
    }
    exposed = set(range(code.num_qubits))
    lines = []
    for layer in _gate_layers(code):
        pairs: list[int] = []
        for basis, ancilla, qubit in layer:
            pairs += (ancilla, qubit) if basis == "X" else (qubit, ancilla)
            gates_left[ancilla] -= 1
            (exposed.add if gates_left[ancilla] else exposed.discard)(ancilla)
        lines += [*gate("CX", pairs), *channel("DEPOLARIZE2", pairs, p)]
        lines += [*channel("DEPOLARIZE1", sorted(exposed - {*pairs}), p), "TICK"]
    return lines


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
