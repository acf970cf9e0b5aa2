"""The XZZX code on a torus of odd size, [[d², 1, d]].

No checkerboard fits such a torus, so what would be the X and the Z graph are one graph, and both
parts of a Y error lie in it.
"""

from smd.codes.css import check_code_size
from smd.codes.lines import NEXT_TIME, channel, gate, observable, qubit_coordinates, repeat, reset

_CORNERS = (("X", 0, 0), ("Z", 1, 0), ("Z", 0, 1), ("X", 1, 1))
# In units of p: a two-qubit gate, a reset, a measurement, and the data's wait for those two.
_RATES = {"si1000": (1, 2, 5, 4.4), "uniform": (1, 1, 1, 1)}


def twisted_memory(distance: int, rounds: int, noise: str, p: float, basis: str) -> list[str]:
    """Noisy rounds between two perfect ones, as no product state is a code state."""
    check_code_size(distance**2)
    cells = [(x, y) for x in range(distance) for y in range(distance)]
    count = len(cells)
    data, ancillas = range(count), range(count, 2 * count)

    def qubit(x: int, y: int) -> int:
        return x % distance * distance + y % distance

    checks = [
        "*".join(f"{pauli}{qubit(x + dx, y + dy)}" for pauli, dx, dy in _CORNERS) for x, y in cells
    ]
    slope = 1 if basis == "Z" else -1
    logical = "*".join(f"{basis}{qubit(x, slope * x)}" for x in range(distance))
    detectors = [
        *(
            f"DETECTOR({x + 0.5}, {y + 0.5}, 0) rec[{index - 2 * count}] rec[{index - count}]"
            for index, (x, y) in enumerate(cells)
        ),
        NEXT_TIME,
    ]
    if noise in _RATES:
        on_gate, on_reset, on_measure, on_wait = (p * rate for rate in _RATES[noise])
        one_round = [*channel("DEPOLARIZE1", data, on_wait), *reset("X", ancillas, on_reset)]
        for pauli, dx, dy in _CORNERS:
            met = (qubit(x + dx, y + dy) for x, y in cells)
            pairs = [end for pair in zip(ancillas, met, strict=True) for end in pair]
            one_round += ["TICK", *gate(f"C{pauli}", pairs)]
            one_round += channel("DEPOLARIZE2", pairs, on_gate)
        one_round += ["TICK", *gate("MX", ancillas, on_measure), *detectors]
    else:
        flip = p * (noise == "phenomenological")
        one_round = [*channel("DEPOLARIZE1", data, p), *gate("MPP", checks, flip), *detectors]
    read_logical = [*gate("MPP", [logical]), "TICK"]
    ending = [] if noise == "depolarizing" else [*gate("MPP", checks), *detectors]
    return [
        *qubit_coordinates(cells),
        *read_logical,
        *gate("MPP", checks),
        *repeat(rounds, one_round),
        *ending,
        *read_logical,
        observable(0, [-1, -2 - count * (1 + rounds + bool(ending))]),
    ]
