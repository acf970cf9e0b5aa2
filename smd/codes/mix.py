"""A wide, seeded mix of circuits, for one network to train on."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import stim

from smd.codes.css import BASES
from smd.codes.dropped import dropped_memory, inner_qubits
from smd.codes.experiment import Experiment
from smd.codes.families import whole_number
from smd.codes.honeycomb import honeycomb_memory
from smd.codes.memory import NOISE_MODELS, gate_steps, memory_circuit
from smd.codes.mix_codes import mix_code
from smd.codes.mix_family import Family
from smd.codes.noise_shapes import KINDS, NoiseShape, reshaped
from smd.codes.stability import StabilityExperiment
from smd.codes.steps import Step, circuit_of, steps_of, with_heralds, without_resets
from smd.codes.subsystem import SubsystemExperiment
from smd.codes.surface import surface_patch
from smd.codes.twisted import twisted_memory

_Settings = dict[str, Any]
_GOLDEN_STEP = (5**0.5 - 1) / 2  # Its multiples fill the unit interval most evenly.
_WHOLE_KEYS = ("rounds", "longer", "dropped", "blocks")
_EXPERIMENTS = {"stability": StabilityExperiment, "subsystem": SubsystemExperiment}
_LINEAR_KEYS = ("bias", "uneven")
_SHAPE_KEYS = frozenset({*KINDS, "bias", "uneven", "drift", "burst", "heralds"})


class Drawn(NamedTuple):
    description: str
    circuit: stim.Circuit
    planted: bool  # whether training plants chains of errors in its shots


def draw_circuits(
    families: Sequence[Mapping[str, Any]], count: int, seed: int
) -> list[tuple[str, stim.Circuit]]:
    """`count` circuits in random order, each after a line that describes it.

    Families get circuits in proportion to their weights.

    >>> draw_circuits([{"distance": 3, "rounds": 2, "p": 0.002, "basis": "X"}], 1, seed=0)[0][0]
    'surface si1000 d=3 basis=X rounds=2 p=0.002'
    """
    return [(one.description, one.circuit) for one in draw_mix(families, count, seed)]


def draw_mix(families: Sequence[Mapping[str, Any]], count: int, seed: int) -> list[Drawn]:
    count, seed = whole_number(count, "count", 0), whole_number(seed, "seed", 0)
    checked = _checked(families)
    drawn = []
    for index, share in enumerate(_shares([family.weight for family in checked], count)):
        rng = np.random.default_rng([seed, index])
        for settings in _draw_settings(checked[index], share, rng):
            drawn.append(Drawn(_describe(settings), _circuit(settings, rng), settings["planted"]))
    return [drawn[index] for index in np.random.default_rng(seed).permutation(count)]


def draw_one(families: Sequence[Mapping[str, Any]], seed: int, index: int) -> Drawn:
    """Circuit `index` of an endless mix, built alone, so that each worker builds only its own.

    Any run of indices, or every k-th of them, covers the families by their weights.
    """
    seed, index = whole_number(seed, "seed", 0), whole_number(index, "index", 0)
    checked = _checked(families)
    ends = np.cumsum([family.weight for family in checked])
    place = (np.random.default_rng(seed).random() + index * _GOLDEN_STEP) % 1
    family = checked[np.searchsorted(ends, place * ends[-1], side="right")]
    rng = np.random.default_rng([seed, len(checked), index])
    (settings,) = _draw_settings(family, 1, rng)
    return Drawn(_describe(settings), _circuit(settings, rng), settings["planted"])


def _checked(families: Sequence[Mapping[str, Any]]) -> list[Family]:
    checked = []
    for index, given in enumerate(families):
        try:
            checked.append(Family.from_mapping(given))
        except ValueError as error:
            raise ValueError(f"families[{index}]: {error}") from None
    if not sum(family.weight for family in checked):
        raise ValueError("The mix is empty. Give at least one family with a weight above 0.")
    return checked


def _shares(weights: list[float], count: int) -> list[int]:
    exact = np.array(weights) * count / sum(weights)
    shares = exact.astype(int)
    shares[np.argsort(shares - exact, kind="stable")[: count - shares.sum()]] += 1
    return shares.tolist()


def _draw_settings(family: Family, count: int, rng: np.random.Generator) -> Iterator[_Settings]:
    """Lists and ranges are covered evenly, so that a family of few circuits still spans them."""
    columns: dict[str, list[Any]] = {}
    lists: dict[str, list[Any]] = {"d": family.distances, **family.choices}
    for key, values in lists.items():
        turns = np.resize(rng.permutation(len(values)), count)
        columns[key] = [values[turn] for turn in rng.permutation(turns)]
    for key, (low, high) in family.ranges.items():
        places = ((rng.permutation(count) + rng.random(count)) / max(count, 1)).tolist()
        if key in _WHOLE_KEYS:
            columns[key] = [int(low + place * (high + 1 - low)) for place in places]
        elif key in _LINEAR_KEYS:
            columns[key] = [round(low + place * (high - low), 3) for place in places]
        else:
            columns[key] = [float(f"{low * (high / low) ** place:.3g}") for place in places]
    for row in zip(*columns.values(), strict=True):
        settings = dict(zip(columns, row, strict=True))
        settings.update(noise=family.noise, reset=family.reset, planted=family.planted)
        settings["gates"] = " ".join(family.gates)
        if "rounds" not in settings:
            usual = int(rng.integers(settings["d"], settings["d"] * 3 // 2 + 1))
            settings["rounds"] = 1 if family.noise == "depolarizing" else usual
        yield settings


def _describe(settings: _Settings) -> str:
    unsaid = {"detectors": "xyz", "order": "standard", "reset": True, "planted": False}
    unsaid["gates"] = "cx"
    if "bias" not in settings:
        unsaid["pauli"] = settings["pauli"]
    first = ["d", "basis", "rounds", "p"]
    rest = [key for key in settings if key not in ("code", "noise", *first)]
    said = [f"{key}={settings[key]}" for key in first + rest if unsaid.get(key) != settings[key]]
    return " ".join([settings["code"], settings["noise"], *said])


def _circuit(settings: _Settings, rng: np.random.Generator) -> stim.Circuit:
    name, distance, noise = settings["code"], settings["d"], settings["noise"]
    rounds, p, basis = settings["rounds"], settings["p"], settings["basis"]
    build = NOISE_MODELS[noise][0]
    usual = settings["order"] == "standard" and not settings.keys() & {
        "longer",
        "dropped",
        "blocks",
    }
    if name == "twisted":
        circuit = stim.Circuit("\n".join(twisted_memory(distance, rounds, noise, p, basis)))
    elif name == "honeycomb":
        circuit = stim.Circuit("\n".join(honeycomb_memory(distance, rounds, p, basis)))
    elif name.startswith("color_") or (name == "surface" and usual):
        keys = ("code", "noise", "rounds", "p", "basis", "detectors")
        circuit = memory_circuit(distance=distance, **{key: settings[key] for key in keys})
    else:
        # A classical code protects one basis only.
        is_one = settings["detectors"] == "xz" or name in ("repetition", "classical")
        if name == "transversal":
            code, settings = surface_patch(distance, distance), {"idle": 0.5, **settings}
        else:
            longer = settings.get("longer", 0)
            code = mix_code(name, distance, basis, settings["order"], longer, rng)
        kind = _EXPERIMENTS.get(name, Experiment)
        experiment = kind(code, rounds, p, basis, (basis,) if is_one else BASES)
        if name == "transversal" or "blocks" in settings:
            gates = settings["gates"].split()
            steps = gate_steps(experiment, noise, settings.get("blocks", 2), gates, rng)
            return _finished(steps, settings, rng)
        if settings.get("dropped"):
            dead = rng.choice(inner_qubits(experiment.code), settings["dropped"], replace=False)
            steps = dropped_memory(experiment, {*dead.tolist()}, build)
            return _finished(steps, settings, rng)
        circuit = stim.Circuit("\n".join(build(experiment)))
    if settings["reset"] and not settings.keys() & _SHAPE_KEYS:
        return circuit
    return _finished(steps_of(circuit), settings, rng)


def _finished(steps: list[Step], settings: _Settings, rng: np.random.Generator) -> stim.Circuit:
    rounds = settings["rounds"]
    by_round = settings.get("drift", 1.0) ** (np.arange(rounds) / max(rounds - 1, 1) - 0.5)
    by_round[rng.integers(rounds)] *= settings.get("burst", 1.0)
    shape = NoiseShape(
        by_kind={kind: settings[kind] for kind in KINDS if kind in settings},
        by_round=by_round.tolist(),
        spread=settings.get("uneven", 0.0),
        pauli=settings["pauli"],
        bias=settings.get("bias", 0.0),
    )
    steps = list(reshaped(steps if settings["reset"] else without_resets(steps), shape, rng))
    if "heralds" in settings:
        steps = with_heralds(steps, settings["heralds"], settings.get("erased", 1.0))
    return circuit_of(steps)
