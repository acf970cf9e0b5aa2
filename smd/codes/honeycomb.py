"""The honeycomb code on a torus, which measures nothing but pairs of qubits.

The lattice is a brick wall whose edges have three colours. A round measures XX on the first
colour, YY on the second and ZZ on the third, so two steps in a row give a third of the bricks.
"""

import stim

from smd.codes.css import check_code_size
from smd.codes.lines import NEXT_TIME, channel, gate, observable, qubit_coordinates

_PAULIS = "XYZ"
_Edge = tuple[int, int]


def honeycomb_memory(distance: int, rounds: int, p: float, basis: str) -> list[str]:
    """Noisy rounds between perfect ones. Each pair depolarizes, and is misread, with p."""
    width, height = 3 * distance, 2 * distance
    check_code_size(width * height)

    def edge(x: int, y: int, dx: int, dy: int) -> _Edge:
        return y % height * width + x % width, (y + dy) % height * width + (x + dx) % width

    cells = [(x, y) for y in range(height) for x in range(width)]
    corners = [(x, y) for x, y in cells if (x + y) % 2 == 0]
    colors = {edge(x, y, 1, 0): x % 3 for x, y in cells}
    colors |= {edge(x, y, 0, 1): (x + 1) % 3 for x, y in corners}
    bricks = {
        (x, y): [
            *(edge(x + dx, y + dy, 1, 0) for dx in (0, 1) for dy in (0, 1)),
            *(edge(x + dx, y, 0, 1) for dx in (0, 2)),
        ]
        for x, y in corners
    }
    # The logical operator lies on the first row, and takes up each measurement made there.
    logical = stim.PauliString({"Z": "YY_", "X": "_XX"}[basis] * distance)
    lines = qubit_coordinates(cells)
    readings: dict[_Edge, list[int]] = {pair: [] for pair in colors}
    included: list[int] = []
    measured = 0
    last_step = 3 * rounds + 6
    for step in range(last_step + 1):
        pauli, rate = _PAULIS[step % 3], p * (3 < step <= 3 * rounds + 3)
        pairs = [pair for pair, color in colors.items() if color == step % 3]
        lines += channel("DEPOLARIZE2", [qubit for pair in pairs for qubit in pair], rate)
        lines += gate("MPP", [f"{pauli}{a}*{pauli}{b}" for a, b in pairs], rate)
        for record, pair in enumerate(pairs, start=measured):
            readings[pair].append(record)
            if step > 3 and max(pair) < width:
                included.append(record)
                logical *= stim.PauliString(
                    "".join(pauli if q in pair else "_" for q in range(width))
                )
        measured += len(pairs)
        for (x, y), sides in bricks.items():
            if step > 3 and (x + 1) % 3 == step % 3:
                records = [f"rec[{r - measured}]" for side in sides for r in readings[side][-2:]]
                lines += gate(f"DETECTOR({x + 1}, {y + 0.5}, 0)", records)
        if step in (3, last_step):
            factors = [f"{'_XYZ'[logical[q]]}{q}" for q in logical.pauli_indices()]
            lines += gate("MPP", ["*".join(factors)])
            included.append(measured)
            measured += 1
        lines += [NEXT_TIME, "TICK"]
    return [*lines, observable(0, [record - measured for record in included])]
