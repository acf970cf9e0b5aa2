"""Memory circuits that measure each check directly, with no ancilla."""

from smd.codes.css import BASES, CssCode
from smd.codes.lines import channel, detector, gate, observable, qubit_coordinates


def code_capacity_memory(code: CssCode, *, p: float) -> list[str]:
    """Depolarize the data between two perfect rounds. X logicals come first, then Z logicals."""
    # A noiseless partner for each logical qubit makes its X and Z operators commute.
    logicals = [
        _product(basis, (*support, partner))
        for basis in BASES
        for partner, support in enumerate(code.logicals[basis], start=code.num_qubits)
    ]
    products = [*logicals, *(_product(check.basis, check.qubits) for check in code.checks)]
    count = len(products)
    lines = [*qubit_coordinates(code.positions), *gate("MPP", products), "TICK"]
    lines += [*channel("DEPOLARIZE1", range(code.num_qubits), p), "TICK", *gate("MPP", products)]
    for now, check in enumerate(code.checks, start=-len(code.checks)):
        lines.append(detector(check, [now - count, now]))
    return lines + [observable(i, [i - 2 * count, i - count]) for i in range(len(logicals))]


def _product(basis: str, qubits: tuple[int, ...]) -> str:
    return "*".join(f"{basis}{qubit}" for qubit in qubits)
