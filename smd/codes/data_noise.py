"""Memory circuits that measure each check directly, with no ancilla."""

from smd.codes.experiment import Experiment
from smd.codes.lines import channel, detector, gate, observable, qubit_coordinates, repeat, reset


def code_capacity_memory(experiment: Experiment) -> list[str]:
    """Depolarize the data between two perfect rounds. X logicals come first, then Z logicals."""
    code = experiment.code
    # A noiseless partner for each logical qubit makes its X and Z operators commute.
    logicals = [
        _product(basis, (*support, partner))
        for basis in experiment.watched
        for partner, support in enumerate(code.logicals[basis], start=code.num_qubits)
    ]
    products = [*logicals, *(_product(check.basis, check.qubits) for check in code.checks)]
    count = len(products)
    lines = [*qubit_coordinates(code.positions), *gate("MPP", products), "TICK"]
    lines += [*channel("DEPOLARIZE1", range(code.num_qubits), experiment.p), "TICK"]
    lines += gate("MPP", products)
    for now, check in experiment.check_records(experiment.watched):
        lines.append(detector(check, [now - count, now]))
    return lines + [observable(i, [i - 2 * count, i - count]) for i in range(len(logicals))]


def phenomenological_memory(experiment: Experiment) -> list[str]:
    """Depolarize the data before each round, and flip every measurement."""
    code, p = experiment.code, experiment.p
    data = range(code.num_qubits)
    products = [_product(check.basis, check.qubits) for check in code.checks]
    one_round = ["TICK", *channel("DEPOLARIZE1", data, p), *gate("MPP", products, p)]
    return [
        *qubit_coordinates(code.positions),
        *reset(experiment.basis, data, 0),
        *one_round,
        *experiment.round_detectors(first=True),
        *repeat(experiment.rounds - 1, [*one_round, *experiment.round_detectors(first=False)]),
        "TICK",
        *gate(f"M{experiment.basis}", data, p),
        *experiment.readout_detectors(data_last=True),
    ]


def _product(basis: str, qubits: tuple[int, ...]) -> str:
    return "*".join(f"{basis}{qubit}" for qubit in qubits)
