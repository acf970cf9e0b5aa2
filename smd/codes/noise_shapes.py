"""Reshapes a circuit's noise: by kind of channel, by place, by round and by Pauli."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from smd.codes.steps import MEASUREMENTS, Step

KINDS = ("gate", "idle", "measure")
PAULIS = ("X", "Y", "Z")
_KIND_OF = {
    "DEPOLARIZE2": "gate",
    "DEPOLARIZE1": "idle",
    **dict.fromkeys(("X_ERROR", "Z_ERROR", *MEASUREMENTS), "measure"),
}
# Factors multiply, and no product of them may take a channel to a coin toss.
_LARGEST_RATE = 0.4
_LEAST_RATE = 1e-9  # So that a small enough factor turns a kind of channel off.


@dataclass(frozen=True)
class NoiseShape:
    by_kind: Mapping[str, float]  # a factor for some of KINDS
    by_round: Sequence[float]  # a factor for each round; the last one holds to the end
    spread: float  # of the log of each place's factor, whose mean is 1
    pauli: str
    bias: float  # the share of depolarizing noise that becomes `pauli`


def reshaped(steps: list[Step], shape: NoiseShape, rng: np.random.Generator) -> Iterator[Step]:
    by_place: dict[tuple[str, ...], float] = {}
    for step in steps:
        kind = _KIND_OF.get(step.name)
        if kind is None or not step.arguments or not step.targets:
            yield step
            continue
        rate = step.arguments[0] * shape.by_kind.get(kind, 1.0)
        rate *= shape.by_round[min(step.round, len(shape.by_round) - 1)]
        rate *= rate > _LEAST_RATE
        width = (2 if kind == "gate" else 1) if shape.spread else len(step.targets)
        for start in range(0, len(step.targets), width):
            targets = step.targets[start : start + width]
            place = (kind, *sorted(targets))
            if place not in by_place:
                by_place[place] = math.exp(rng.normal(-(shape.spread**2) / 2, shape.spread))
            scaled = min(rate * by_place[place], _LARGEST_RATE)
            yield from _biased(step._replace(arguments=(scaled,), targets=targets), shape)


def _biased(step: Step, shape: NoiseShape) -> Iterator[Step]:
    (rate,) = step.arguments
    moved = rate * shape.bias
    if not moved or not step.name.startswith("DEPOLARIZE"):
        yield step
        return
    if step.name == "DEPOLARIZE2":
        yield step._replace(arguments=(rate - moved,))
        even, moved = 0.0, moved / 2
    else:
        even = (rate - moved) / 3
    x, y, z = (even + moved * (pauli == shape.pauli) for pauli in PAULIS)
    # Independent X, Y and Z errors have an exact error model. Written as one channel, they let
    # stim split a Y into its X and its Z.
    exclusive = tuple(
        own * (1 - one) * (1 - other) + (1 - own) * one * other
        for own, one, other in ((x, y, z), (y, z, x), (z, x, y))
    )
    yield step._replace(name="PAULI_CHANNEL_1", arguments=exclusive)
