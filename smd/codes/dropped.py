"""Surface-code memories that work around dead data qubits.

The checks next to a dead qubit lose it, and those of the two bases stop commuting. So the bases
take turns, round by round, and a detector compares the product of the checks around a hole.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import stim
from scipy.cluster.hierarchy import DisjointSet

from smd.codes.css import BASES, Check, CssCode
from smd.codes.experiment import Experiment
from smd.codes.steps import MEASUREMENTS, Step, steps_of


def inner_qubits(code: CssCode) -> list[int]:
    """The qubits that may be dropped: those in two checks of each basis and in no logical."""
    taken = {qubit for basis in BASES for support in code.logicals[basis] for qubit in support}
    met = [qubit for check in code.checks for qubit in check.qubits]
    return [q for q in range(code.num_qubits) if q not in taken and met.count(q) == 4]


def dropped_memory(
    experiment: Experiment, dead: set[int], build: Callable[[Experiment], list[str]]
) -> list[Step]:
    """The circuit that `build` makes, with an ancilla for each check, less the `dead` qubits."""
    code = experiment.code
    ancillas = {str(qubit): check for qubit, check in enumerate(code.checks, code.num_qubits)}
    holes = DisjointSet(ancillas)
    for qubit in dead:
        for basis in BASES:
            holes.merge(*(a for a, c in ancillas.items() if c.basis == basis and qubit in c.qubits))
    groups = sorted(sorted(map(int, group)) for group in holes.subsets())
    # The rounds in which each check is measured. The stored basis goes first.
    turns = {
        ancilla: range(check.basis != experiment.basis, experiment.rounds, 2)
        if dead & {*check.qubits}
        else range(experiment.rounds)
        for ancilla, check in ancillas.items()
    }
    checks = [_without(check, dead) for check in code.checks]
    experiment = replace(experiment, code=replace(code, checks=checks))

    steps: list[Step] = []
    readings: dict[int, list[int]] = defaultdict(list)
    measured = 0
    for step in steps_of(stim.Circuit("\n".join(build(experiment)))):
        if step.name in MEASUREMENTS:
            for record, target in enumerate(step.targets, start=measured):
                readings[int(target)].append(record)
            measured += len(step.targets)
        if step.name in ("CX", "CZ", "DEPOLARIZE2"):
            step = _without_resting(step, turns)
        if step.name != "DETECTOR":
            steps.append(step)
    detectors = [
        detector
        for group in groups
        for detector in _detectors(experiment, group, turns[str(group[0])], readings)
    ]
    return steps + sorted(detectors, key=lambda step: step.round)


def _without(check: Check, dead: set[int]) -> Check:
    kept = [index for index, qubit in enumerate(check.qubits) if qubit not in dead]
    return check._replace(
        qubits=tuple(check.qubits[index] for index in kept),
        layers=tuple(check.layers[index] for index in kept),
    )


def _without_resting(step: Step, turns: dict[str, range]) -> Step:
    pairs = zip(step.targets[::2], step.targets[1::2], strict=True)
    busy = (pair for pair in pairs if all(step.round in turns[q] for q in pair if q in turns))
    return step._replace(targets=tuple(qubit for pair in busy for qubit in pair))


def _detectors(
    experiment: Experiment, ancillas: list[int], turns: range, readings: dict[int, list[int]]
) -> Iterator[Step]:
    """Compare each value of the product of some checks with the one before."""
    checks = [experiment.code.checks[ancilla - experiment.code.num_qubits] for ancilla in ancillas]
    first = checks[0]
    if first.basis not in experiment.watched:
        return
    values = [(now, [readings[ancilla][now] for ancilla in ancillas]) for now in turns]
    if first.basis == experiment.basis:
        data = [readings[qubit][0] for check in checks for qubit in check.qubits]
        values = [(0, []), *values, (experiment.rounds, data)]
    for (_, before), (now, after) in pairwise(values):
        records = tuple(sorted(r for r in {*before, *after} if [*before, *after].count(r) % 2))
        yield Step("DETECTOR", (*first.position, now, first.tag), (), now, records)
