"""Memory experiments by name."""

import stim

from smd.codes.circuit_noise import si1000_memory
from smd.codes.data_noise import code_capacity_memory
from smd.codes.surface import surface_code


def memory_circuit(
    *,
    code: str = "surface",
    distance: int,
    rounds: int | None = None,
    noise: str = "si1000",
    p: float,
    basis: str = "Z",
) -> stim.Circuit:
    """A noisy memory experiment. `rounds` defaults to the distance (1 for depolarizing)."""
    if code != "surface":
        raise ValueError(f"Unknown code {code!r}. Choose from: surface.")
    if basis not in ("X", "Z"):
        raise ValueError(f"basis must be 'X' or 'Z', but got {basis!r}.")
    if rounds is None:
        rounds = 1 if noise == "depolarizing" else distance
    if distance < 2 or rounds < 1:
        raise ValueError("distance must be at least 2, and rounds at least 1.")
    if noise == "uniform":
        return stim.Circuit.generated(
            f"surface_code:rotated_memory_{basis.lower()}",
            distance=distance,
            rounds=rounds,
            after_clifford_depolarization=p,
            before_round_data_depolarization=p,
            before_measure_flip_probability=p,
            after_reset_flip_probability=p,
        )
    if noise == "si1000":
        lines = si1000_memory(surface_code(distance), rounds=rounds, p=p, basis=basis)
    elif noise == "depolarizing":
        if rounds != 1:
            raise ValueError("depolarizing noise has one perfect round. Leave out rounds.")
        lines = code_capacity_memory(surface_code(distance), p=p)
    else:
        raise ValueError(f"Unknown noise {noise!r}. Choose from: si1000, uniform, depolarizing.")
    return stim.Circuit("\n".join(lines))
