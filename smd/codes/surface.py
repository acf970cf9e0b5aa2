"""The rotated surface code."""

from smd.codes.css import Check, CssCode, check_code_size

# The corners of a plaquette in the order it meets them, so that no hook shortens the distance.
_CORNERS = {"X": ((1, 0), (0, 0), (1, 1), (0, 1)), "Z": ((1, 0), (1, 1), (0, 0), (0, 1))}


def surface_code(distance: int) -> CssCode:
    """Data qubits at whole coordinates and checks at half-integer ones."""
    check_code_size(distance**2)
    sites = {(x, y): x * distance + y for x in range(distance) for y in range(distance)}
    checks = []
    for x in range(-1, distance):
        for y in range(-1, distance):
            basis = "X" if (x + y) % 2 else "Z"
            if not 0 <= (x if basis == "X" else y) < distance - 1:
                continue
            corners = [(x + dx, y + dy) for dx, dy in _CORNERS[basis]]
            layers = tuple(layer for layer, corner in enumerate(corners) if corner in sites)
            qubits = tuple(sites[corners[layer]] for layer in layers)
            checks.append(Check(basis, qubits, layers, (x + 0.5, y + 0.5), (x + 1) % 2))
    logicals = {
        "X": [tuple(sites[0, y] for y in range(distance))],
        "Z": [tuple(sites[x, 0] for x in range(distance))],
    }
    return CssCode(list(sites), checks, logicals)
