"""Memory experiments by name."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import stim

from smd.codes import transversal
from smd.codes.circuit_noise import si1000_memory, uniform_memory
from smd.codes.css import BASES
from smd.codes.data_noise import code_capacity_memory, phenomenological_memory
from smd.codes.experiment import Experiment
from smd.codes.families import build_code, whole_number
from smd.codes.folded_gates import GATE_NOISES
from smd.codes.midout import midout_memory
from smd.codes.steps import Step, circuit_of, steps_of
from smd.codes.superdense import superdense_memory

# Each model's builder, and the p at which one of its channels is fully random.
NOISE_MODELS = {
    "si1000": (si1000_memory, 0.1),
    "uniform": (uniform_memory, 0.5),
    "phenomenological": (phenomenological_memory, 0.5),
    "depolarizing": (code_capacity_memory, 0.75),
}
NOISE_NAMES = tuple(NOISE_MODELS)
DETECTOR_SETS = ("xyz", "xz")
MAX_ROUNDS = 1_000_000_000


def memory_circuit(
    *,
    code: str = "surface",
    distance: int | None = None,
    rounds: int | None = None,
    noise: str = "si1000",
    p: float,
    basis: str = "Z",
    detectors: str = "xyz",
    qubits: int | None = None,
    polynomials: Sequence[str] | None = None,
    torus: Sequence[int] | None = None,
    check_matrices: Sequence[Any] | None = None,
    blocks: int = 1,
    gates: Sequence[str] = (),
    seed: int = 0,
) -> stim.Circuit:
    """Build a noisy memory experiment in which every detector has coordinates.

    Args:
        code: "surface", "color", "color_midout", "color_superdense", "toric", "unrotated",
            "bicycle", "hgp" or "css".
        distance: Picks a built-in code.
        rounds: Defaults to the distance, and is 1 under depolarizing noise.
        noise: "si1000", "uniform", "phenomenological" or "depolarizing" (code capacity).
        p: The physical error rate.
        basis: "X" or "Z", the logical operators that are stored.
        detectors: "xyz" for those of every check, "xz" for those of `basis` alone.
        qubits: Picks a built-in bicycle code: 72, 90, 108 or 144.
        polynomials: A bicycle code's A and B, such as ("x^3 + y + y^2", "y^3 + x + x^2").
        torus: The orders of x and y in `polynomials`.
        check_matrices: The X and Z checks of a "css" code, or the two factors of an "hgp" code.
        blocks: Copies of the code, for `gates` to act on.
        gates: Some of "cx", "cz", "h" and "s". A random layer of these transversal gates comes
            before each round but the first.
        seed: Picks those layers.

    Returns:
        The circuit, with one observable for each stored logical operator.

    Examples:
        >>> import smd
        >>> smd.memory_circuit(distance=3, rounds=10, p=0.001).num_detectors
        80
    """
    check_choice(noise, "noise", NOISE_NAMES)
    check_choice(basis, "basis", BASES)
    check_choice(detectors, "detectors", DETECTOR_SETS)
    build, largest_p = NOISE_MODELS[noise]
    if not isinstance(p, numbers.Real) or math.isnan(p) or not 0 <= float(p) <= largest_p:
        raise ValueError(f"p must be from 0 to {largest_p} under {noise} noise, but got {p!r}.")
    built, distance = build_code(
        code,
        distance=distance,
        qubits=qubits,
        polynomials=polynomials,
        torus=torus,
        check_matrices=check_matrices,
    )
    watched = BASES if detectors == "xyz" else (basis,)
    experiment = Experiment(built, _rounds(rounds, noise, distance), float(p), basis, watched)
    if len(gates) or blocks != 1:
        _check_gates(code, noise, experiment, blocks, gates)
        rng = np.random.default_rng(whole_number(seed, "seed", 0))
        return circuit_of(gate_steps(experiment, noise, blocks, gates, rng))
    if (code, noise) == ("surface", "uniform"):
        return _stim_surface_memory(experiment)
    if code == "color_midout" and noise in GATE_NOISES:
        assert distance is not None
        lines = midout_memory(distance, experiment.rounds, noise, experiment.p, basis, watched)
        return stim.Circuit("\n".join(lines))
    if code == "color_superdense" and noise in GATE_NOISES:
        return stim.Circuit("\n".join(superdense_memory(experiment, noise)))
    return stim.Circuit("\n".join(build(experiment)))


def gate_steps(
    experiment: Experiment, noise: str, blocks: int, gates: Sequence[str], rng: np.random.Generator
) -> list[Step]:
    """The experiment on several blocks, with random transversal gates between its rounds."""
    wide = replace(experiment, code=transversal.side_by_side(experiment.code, blocks))
    steps = steps_of(stim.Circuit("\n".join(NOISE_MODELS[noise][0](wide))))
    layers = transversal.random_layers(gates, blocks, experiment.rounds, rng)
    return transversal.with_gates(steps, experiment.code, layers, noise, experiment.p)


def _check_gates(
    code: str, noise: str, experiment: Experiment, blocks: int, gates: Sequence[str]
) -> None:
    if isinstance(gates, str):
        raise ValueError(f"gates must be a list of names, such as [{gates!r}].")
    for gate in gates:
        check_choice(gate, "gate", transversal.GATES)
    blocks, is_cx = whole_number(blocks, "blocks", 1), {*gates} == {"cx"}
    for broken, message in (
        (not gates, "blocks is for transversal gates. Give gates too."),
        (blocks < 2 and {"cx", "cz"} & {*gates}, "cx and cz need at least 2 blocks."),
        (
            blocks > transversal.MAX_BLOCKS or experiment.rounds > transversal.MAX_ROUNDS,
            f"With gates, the limits are {transversal.MAX_BLOCKS} blocks and "
            f"{transversal.MAX_ROUNDS:,} rounds.",
        ),
        (noise == "depolarizing", "Gates come between rounds, and depolarizing noise has one."),
        (
            experiment.rounds < 3 - is_cx,
            "Gates come between rounds. cx needs 2 rounds. The others, which are undone, need 3.",
        ),
        (code.startswith("color_"), f"{code} has no gates. Use code color."),
        (
            not is_cx and experiment.watched != BASES,
            "cz, h and s mix the bases, so they need all detectors. Leave out detectors.",
        ),
    ):
        if broken:
            raise ValueError(message)


def check_choice(value: str, name: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")


def _rounds(rounds: int | None, noise: str, distance: int | None) -> int:
    if noise == "depolarizing":
        if rounds not in (None, 1):
            raise ValueError(
                "Depolarizing noise has one perfect round. "
                "Leave out rounds, or use phenomenological noise."
            )
        return 1
    if rounds is None and distance is None:
        raise ValueError("Give rounds: the distance of this code, their default, is not known.")
    count = whole_number(distance if rounds is None else rounds, "rounds", 1)
    if count > MAX_ROUNDS:
        raise ValueError(f"rounds must be at most {MAX_ROUNDS:,}, but got {count:,}.")
    return count


def _stim_surface_memory(experiment: Experiment) -> stim.Circuit:
    circuit = stim.Circuit.generated(
        f"surface_code:rotated_memory_{experiment.basis.lower()}",
        distance=math.isqrt(experiment.code.num_qubits),
        rounds=experiment.rounds,
        after_clifford_depolarization=experiment.p,
        before_round_data_depolarization=experiment.p,
        before_measure_flip_probability=experiment.p,
        after_reset_flip_probability=experiment.p,
    )
    return circuit if experiment.watched == BASES else _keep_basis(circuit, experiment.basis)


def _keep_basis(circuit: stim.Circuit, basis: str) -> stim.Circuit:
    """Drop the other basis's detectors. Stim's X checks sit where x + y is 2 mod 4."""
    kept = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            kept += _keep_basis(item.body_copy(), basis) * item.repeat_count
        elif item.name != "DETECTOR" or (sum(item.gate_args_copy()[:2]) % 4 == 2) == (basis == "X"):
            kept.append(item)
    return kept
