"""The triangular 6.6.6 colour code."""

from smd.codes.css import BASES, Check, CssCode, check_code_size

_CORNERS = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
# When a face's Z check meets each corner. Its X check follows one layer behind.
_LAYERS = (1, 2, 5, 4, 3, 0)


def color_code(distance: int) -> CssCode:
    """The [[(3d² + 1)/4, 1, d]] code. A face's X and Z checks sit left and right of its centre."""
    if distance % 2 == 0:
        raise ValueError(f"The colour code needs an odd distance, but got {distance}.")
    check_code_size((3 * distance**2 + 1) // 4)
    side = 3 * (distance - 1) // 2 + 1
    points = [(a, b) for b in range(side) for a in range(side - b)]
    faces = [(a, b) for a, b in points if (a - b) % 3 == 2]
    sites = {site: qubit for qubit, site in enumerate(sorted({*points} - {*faces}))}
    checks = []
    for a, b in faces:
        corners = {(a + da, b + db): at for (da, db), at in zip(_CORNERS, _LAYERS, strict=True)}
        present = [corner for corner in corners if corner in sites]
        qubits = tuple(sites[corner] for corner in present)
        for basis, delay, shift in (("X", 1, -0.5), ("Z", 0, 0.5)):
            layers = tuple(corners[corner] + delay for corner in present)
            checks.append(Check(basis, qubits, layers, (2 * a + b + shift, b), b % 3))
    edge = tuple(qubit for (_, b), qubit in sites.items() if b == 0)
    return CssCode([(2 * a + b, b) for a, b in sites], checks, {basis: [edge] for basis in BASES})
