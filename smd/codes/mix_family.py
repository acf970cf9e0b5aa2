"""One family of a mix of circuits: its keys, and their checks."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from smd.codes.css import BASES
from smd.codes.families import whole_number
from smd.codes.memory import DETECTOR_SETS, NOISE_MODELS, NOISE_NAMES, check_choice
from smd.codes.mix_codes import DISTANCES
from smd.codes.noise_shapes import KINDS, PAULIS
from smd.codes.transversal import GATES, MAX_BLOCKS

CODES = (
    *("surface", "unrotated", "toric", "repetition"),
    *("twisted", "honeycomb", "stability", "transversal"),
    *("color", "color_midout", "color_superdense"),
    *("bicycle", "hgp", "subsystem", "toric3d", "classical"),
)
_OWN_CIRCUITS = frozenset(
    {"twisted", "honeycomb", "stability", "color_midout", "color_superdense", "subsystem"}
)
ORDERS = ("standard", "bad_hooks", "serial", "shuffled")
# Keys that take one value or a list to choose from: the default, and what is allowed.
_CHOICES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "code": (("surface",), CODES),
    "basis": (BASES, BASES),
    "detectors": (("xyz",), DETECTOR_SETS),
    "order": (("standard",), ORDERS),
    "pauli": (PAULIS, PAULIS),
}
# Keys that take a number or [low, high]: the least and the greatest value.
_WHOLE_RANGES = {
    "rounds": (1, 1000),
    "longer": (0, 100),
    "dropped": (0, 100),
    "blocks": (1, MAX_BLOCKS),
}
_RANGES = {
    "p": (1e-9, 0.75),
    "bias": (0.0, 1.0),
    "uneven": (0.0, 3.0),
    "heralds": (1e-9, 0.4),
    "erased": (1e-9, 1.0),
    **dict.fromkeys((*KINDS, "drift", "burst"), (1e-9, 1e3)),
}
_KEYS = (
    "weight",
    "distance",
    "noise",
    "reset",
    "planted",
    "gates",
    *_CHOICES,
    *_WHOLE_RANGES,
    *_RANGES,
)


@dataclass(frozen=True)
class Family:
    weight: float
    distances: list[int]
    noise: str
    reset: bool
    planted: bool
    gates: list[str]
    choices: dict[str, list[str]]
    ranges: dict[str, tuple[float, float]]  # only the keys that were given

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> Self:
        if not isinstance(given, Mapping):
            raise ValueError(f"A family must be a mapping of keys to values, but got {given!r}.")
        for key in given:
            check_choice(key, "key", _KEYS)
        for key in ("distance", "p"):
            if key not in given:
                raise ValueError(f"The key {key!r} is missing. Every family needs it.")
        noise = given.get("noise", "si1000")
        check_choice(noise, "noise", NOISE_NAMES)
        flags = {"reset": given.get("reset", True), "planted": given.get("planted", False)}
        for key, flag in flags.items():
            if not isinstance(flag, bool):
                raise ValueError(f"{key} must be true or false, but got {flag!r}.")
        choices = {}
        for key, (default, allowed) in _CHOICES.items():
            choices[key] = _as_list(given.get(key, default), key)
            for value in choices[key]:
                check_choice(value, key, allowed)
        gates = _as_list(given.get("gates", "cx"), "gates")
        for gate in gates:
            check_choice(gate, "gate", GATES)
        if "gates" in given and "blocks" not in given:
            raise ValueError("gates needs blocks. Add them.")
        limits = {**_WHOLE_RANGES, **_RANGES, "p": (_RANGES["p"][0], NOISE_MODELS[noise][1])}
        family = cls(
            _number(given.get("weight", 1), "weight", 0, 1e9),
            [whole_number(d, "distance", 2) for d in _as_list(given["distance"], "distance")],
            noise,
            flags["reset"],
            flags["planted"],
            gates,
            choices,
            {key: _range(given[key], key, *limits[key]) for key in limits if key in given},
        )
        family._check_combination()
        return family

    def _check_combination(self) -> None:
        codes, ranges = {*self.choices["code"]}, self.ranges
        reordered = self.choices["order"] != ["standard"]
        has_gates = self.noise in ("si1000", "uniform")
        for broken, message in (
            (
                codes != {"surface"}
                and ("bad_hooks" in self.choices["order"] or {"dropped", "longer"} & ranges.keys()),
                "bad_hooks, dropped and longer are for the surface code. Leave them out.",
            ),
            (
                codes & _OWN_CIRCUITS and (reordered or "blocks" in ranges),
                "Of these codes, some have a circuit of their own. Leave out order and blocks.",
            ),
            (
                codes & {"color_midout", "color_superdense", "subsystem"}
                and (self.noise == "depolarizing" or not self.reset),
                "Of these codes, some need noisy rounds with resets. Change noise or reset.",
            ),
            (
                not has_gates and (reordered or "dropped" in ranges or not self.reset),
                "order, dropped and reset need gates. Use si1000 or uniform noise.",
            ),
            (
                self.noise == "depolarizing" and ("rounds" in ranges or "stability" in codes),
                "Depolarizing noise has one perfect round. Use phenomenological noise.",
            ),
            (
                "twisted" in codes and any(distance % 2 == 0 for distance in self.distances),
                "The twisted code needs odd distances.",
            ),
            (
                "honeycomb" in codes
                and (self.noise != "uniform" or any(distance % 2 for distance in self.distances)),
                "The honeycomb code needs uniform noise and even distances.",
            ),
            (
                "honeycomb" in codes and ({"drift", "burst"} & ranges.keys() or not self.reset),
                "drift, burst and reset are not for the honeycomb code. Leave them out.",
            ),
            (
                codes & {"twisted", "honeycomb", "stability", "transversal"}
                and self.choices["detectors"] != ["xyz"],
                "Of these codes, some need all their detectors. Leave out detectors.",
            ),
            (
                ("transversal" in codes or "blocks" in ranges)
                and (self.noise == "depolarizing" or "dropped" in ranges),
                "Transversal gates need noisy rounds, and no dropped qubits.",
            ),
            (
                self.gates != ["cx"] and self.choices["detectors"] != ["xyz"],
                "cz, h and s mix the bases, so they need all detectors. Leave out detectors.",
            ),
            *(
                (
                    code in codes and {*self.distances} - {*known},
                    f"The {code} codes have the distances {', '.join(map(str, known))}.",
                )
                for code, known in DISTANCES.items()
            ),
            ("erased" in ranges and "heralds" not in ranges, "erased needs heralds. Add them."),
            (
                self.planted
                and (codes - {"surface", "unrotated", "repetition"} or "heralds" in ranges),
                "planted needs a planar code with no heralds. Leave it out.",
            ),
            (
                "twisted" in codes and not self.reset,
                "The twisted code resets its ancillas. Leave out reset.",
            ),
            (
                "stability" in codes and ranges.get("rounds", (2,))[0] < 2,
                "A stability experiment needs at least 2 rounds.",
            ),
            (
                ranges.get("dropped", (0,))[-1] > (min(self.distances) - 2) ** 2,
                "Only the (d − 2)² inner qubits can be dropped. Drop fewer.",
            ),
        ):
            if broken:
                raise ValueError(message)


def _as_list(value: Any, key: str) -> list[Any]:
    values = list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    if not values:
        raise ValueError(f"{key} is an empty list. Give at least one value.")
    return values


def _number(value: Any, key: str, least: float, most: float) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or math.isnan(value) or not least <= value <= most:
        raise ValueError(f"{key} must be a number from {least:g} to {most:g}, but got {value!r}.")
    return float(value)


def _range(value: Any, key: str, least: float, most: float) -> tuple[float, float]:
    ends = _as_list(value, key)
    for end in ends:
        if key in _WHOLE_RANGES:
            whole_number(end, key, int(least))
        _number(end, key, least, most)
    if len(ends) > 2 or ends[0] > ends[-1]:
        raise ValueError(f"{key} must be a number or [low, high], but got {value!r}.")
    return ends[0], ends[-1]
