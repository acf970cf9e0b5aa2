"""The rotated surface code."""

from smd.codes.css import Check, CssCode, check_code_size

# The corners of a plaquette in the order it meets them, so that no hook shortens the distance.
_CORNERS = {"X": ((1, 0), (0, 0), (1, 1), (0, 1)), "Z": ((1, 0), (1, 1), (0, 0), (0, 1))}


def surface_code(distance: int) -> CssCode:
    return surface_patch(distance, distance)


def surface_patch(width: int, height: int, *, bad_hooks: bool = False) -> CssCode:
    """Data qubits at whole coordinates and checks at half-integer ones.

    With `bad_hooks` the two bases trade gate orders, which about halves a circuit's distance.
    """
    check_code_size(width * height)
    orders = {"X": _CORNERS["Z"], "Z": _CORNERS["X"]} if bad_hooks else _CORNERS
    sites = {(x, y): x * height + y for x in range(width) for y in range(height)}
    checks = []
    for x in range(-1, width):
        for y in range(-1, height):
            basis = "X" if (x + y) % 2 else "Z"
            if not (0 <= x < width - 1 if basis == "X" else 0 <= y < height - 1):
                continue
            corners = [(x + dx, y + dy) for dx, dy in orders[basis]]
            layers = tuple(layer for layer, corner in enumerate(corners) if corner in sites)
            qubits = tuple(sites[corners[layer]] for layer in layers)
            checks.append(Check(basis, qubits, layers, (x + 0.5, y + 0.5), (x + 1) % 2))
    logicals = {
        "X": [tuple(sites[0, y] for y in range(height))],
        "Z": [tuple(sites[x, 0] for x in range(width))],
    }
    return CssCode(list(sites), checks, logicals)
