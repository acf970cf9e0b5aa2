"""The superdense circuit of the colour code (Gidney and Jones, arXiv:2312.08813).

Each face has two ancillas in a Bell pair, and each of those meets the three corners on its side.
They gather the face's Z check and then its X check, and one Bell measurement reads both.
"""

from smd.codes.experiment import Experiment
from smd.codes.folded_gates import Layer, gates_under
from smd.codes.lines import NEXT_TIME, detector, observable, qubit_coordinates, repeat

_ROWS = (1, 0, -1)  # An ancilla meets its upper corner, the one beside it, and its lower one.


def superdense_memory(experiment: Experiment, noise: str) -> list[str]:
    """A memory of `color_code`, whose checks come in pairs, X and then Z, for each face."""
    code, basis = experiment.code, experiment.basis
    size, count = code.num_qubits, len(code.checks)
    ancillas = {size + index: check.basis for index, check in enumerate(code.checks)}
    data = dict.fromkeys(range(size), basis)
    bell: Layer = [(ancilla, ancilla + 1) for ancilla in range(size, size + count, 2)]
    gather: list[Layer] = [[], [], []]
    halves: dict[int, set[int]] = {}  # the corners that each Z ancilla meets, by its check
    for index, check in enumerate(code.checks):
        x, y = check.position
        for qubit in check.qubits:
            at_x, at_y = code.positions[qubit]
            if (at_x > x) == (check.basis == "Z"):
                gather[_ROWS.index(int(at_y - y))].append((qubit, size + index))
                if check.basis == "Z":
                    halves.setdefault(index, set()).add(qubit)
    scatter = [[(ancilla, qubit) for qubit, ancilla in layer] for layer in gather]
    layers = [bell, *gather, *scatter, bell]
    gates = gates_under(noise, size + count, experiment.p)

    def kicks(of_basis: str, qubits: tuple[int, ...]) -> list[int]:
        """A Z check that reads 1 flips half of its face. These are those that flip an operator."""
        odd = [index for index, half in halves.items() if len(half.intersection(qubits)) % 2]
        return [index - count for index in odd if of_basis == "Z"]

    def one_round(*, first: bool, last: bool) -> list[str]:
        fresh, read = (data | ancillas if is_end else ancillas for is_end in (first, last))
        lines = gates.round(fresh, layers, read, resting=dict.fromkeys(data, "Z"))
        for now, check in experiment.check_records((basis,) if first else experiment.watched):
            earlier = {now} ^ {*kicks(check.basis, check.qubits)}
            before = [] if first else sorted(record - len(read) for record in earlier)
            lines.append(detector(check, [*before, now]))
        lines.append(NEXT_TIME)
        for now, check in experiment.check_records((basis,) * last):
            readings = sorted({now} ^ {*kicks(basis, check.qubits)})
            lines.append(detector(check, [*(at - len(read) for at in check.qubits), *readings]))
        (logical,) = code.logicals[basis]
        taken = [*kicks(basis, logical), *(at - len(read) for at in logical * last)]
        return [*lines, observable(0, taken)] if taken else lines

    lines = qubit_coordinates([*code.positions, *(check.position for check in code.checks)])
    lines += one_round(first=True, last=experiment.rounds == 1)
    if experiment.rounds > 1:
        lines += repeat(experiment.rounds - 2, one_round(first=False, last=False))
        lines += one_round(first=False, last=True)
    return lines
