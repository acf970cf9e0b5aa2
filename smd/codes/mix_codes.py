"""The codes that a mix draws. No benchmark's bicycle or product code is among them."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from smd.codes import gf2
from smd.codes.bicycle import bicycle_code
from smd.codes.color import color_code
from smd.codes.css import Check, CssCode, check_code_size
from smd.codes.matrices import css_code
from smd.codes.product import circulant, product_code, toric_code, unrotated_code
from smd.codes.schedule import one_basis_after_the_other
from smd.codes.subsystem import subsystem_product
from smd.codes.surface import surface_patch

# By distance, the tori and polynomials that a random search found. Distances are upper bounds.
_BICYCLES = {
    6: (
        ((3, 5), ("1 + x*y^3 + x^2*y^3", "1 + x*y^3 + x^2*y^4")),  # [[30, 4]]
        ((3, 7), ("1 + x*y + x*y^5", "1 + y^4 + x*y^6")),  # [[42, 6]]
        ((3, 9), ("1 + x^2*y^7 + x*y^2", "1 + x^2 + x*y^6")),  # [[54, 8]]
        ((31, 1), ("1 + x^20 + x^8", "1 + x + x^18")),  # [[62, 10]]
    ),
    8: (
        ((4, 7), ("1 + x^2*y^6 + x*y^2", "1 + x^2*y^4 + x*y^5")),  # [[56, 6]]
        ((5, 7), ("1 + x^4*y^2 + x^4*y^6", "1 + x^4*y^5 + x*y^4")),  # [[70, 6]]
    ),
    9: (  # Their checks have eight qubits.
        ((6, 6), ("1 + x^4 + x*y^4 + x^5*y^2", "1 + x^5*y^5 + y^4 + x*y^3")),  # [[72, 8]]
        ((5, 7), ("1 + x^4*y^6 + x*y^5 + x^2*y^2", "1 + x^2*y^3 + y^4 + y^5")),  # [[70, 8]]
    ),
    10: (
        ((6, 7), ("1 + x^5*y + x^2*y^3", "1 + x^2*y^6 + x^5*y^2")),  # [[84, 6]]
        ((31, 2), ("1 + x^7*y + x^29", "1 + x^21*y + x^6")),  # [[124, 10]]
    ),
    12: (
        ((7, 7), ("1 + x^2*y^2 + x^3", "1 + x^3*y^5 + x*y^6")),  # [[98, 6]]
        ((8, 7), ("1 + x^3*y^5 + x*y^4", "1 + x*y + x^2*y^3")),  # [[112, 6]]
        ((6, 10), ("1 + x^4*y^7 + x^3*y^9", "1 + x*y + x^4*y^9")),  # [[120, 8]]
    ),
    16: (
        ((7, 14), ("1 + y^11 + x*y^11", "1 + x^6*y^5 + x^2*y^10")),  # [[196, 6]]
        ((15, 7), ("1 + x^5*y^2 + x*y^6", "1 + x^5*y^5 + x^4*y^4")),  # [[210, 10]]
    ),
}
# By distance, the two cyclic codes of a subsystem product: the length and the check's powers.
_CYCLIC_PAIRS = {
    4: (((6, (0, 1, 2)), (7, (0, 1, 3))), ((7, (0, 2, 3)), (14, (0, 2, 6)))),
    6: (((9, (0, 1, 2)), (15, (0, 1, 4))), ((9, (0, 1, 2)), (14, (0, 1, 3)))),
    8: (((14, (0, 1, 3)), (15, (0, 3, 4))), ((12, (0, 1, 2)), (15, (0, 1, 4)))),
}
# The codes that have only some distances.
DISTANCES = {
    "bicycle": (*_BICYCLES,),
    "subsystem": (*_CYCLIC_PAIRS,),
    "hgp": (4, 6),
    "classical": (4, 5, 6, 7, 8),
}


def mix_code(
    name: str, distance: int, basis: str, order: str, longer: int, rng: np.random.Generator
) -> CssCode:
    if name == "surface":
        width, height = rng.permutation([distance, distance + longer]).tolist()
        code = surface_patch(width, height, bad_hooks=order == "bad_hooks")
    else:
        code = _other_code(name, distance, basis, rng)
    if order == "serial":
        depth = 1 + max(layer for check in code.checks for layer in check.layers)
        checks = [
            check._replace(layers=tuple(k + depth * (check.basis == "Z") for k in check.layers))
            for check in code.checks
        ]
        return replace(code, checks=checks)
    if order == "shuffled":
        checks = [
            check._replace(qubits=tuple(rng.permutation(check.qubits).tolist()))
            for check in code.checks
        ]
        return replace(code, checks=one_basis_after_the_other(checks))
    return code


def _other_code(name: str, distance: int, basis: str, rng: np.random.Generator) -> CssCode:
    if name == "repetition":
        check_code_size(distance)
        checks = [Check(basis, (x, x + 1), (0, 1), (x + 0.5, 0)) for x in range(distance - 1)]
        return CssCode.from_checks([(x, 0) for x in range(distance)], checks)
    if name == "classical":
        return _dense_code(distance, basis, rng)
    if name == "bicycle":
        torus, polynomials = _BICYCLES[distance][rng.integers(len(_BICYCLES[distance]))]
        # The order of the terms is the order of the gates.
        a, b = ("+".join(rng.permutation(one.split("+"))) for one in polynomials)
        return bicycle_code(torus, (a, b))
    if name == "subsystem":
        pair = _CYCLIC_PAIRS[distance][rng.integers(len(_CYCLIC_PAIRS[distance]))]
        return subsystem_product(*(circulant(*pair[side]) for side in rng.permutation(2)))
    if name == "hgp":
        return product_code(_sparse_checks(distance, rng), _sparse_checks(distance, rng))
    if name == "toric3d":
        return _toric_code_3d(distance, basis)
    if name.startswith("color"):
        return color_code(distance)
    return unrotated_code(distance) if name == "unrotated" else toric_code(distance)


def _sparse_checks(distance: int, rng: np.random.Generator) -> sparse.csr_array:
    """A random code of 2d + 4 bits and at least that distance, with each bit in three checks."""
    bits = 2 * distance + 4
    while True:
        sockets = rng.permutation(3 * bits).reshape(bits, 3) // 4
        columns = [gf2.to_int({*rows}) for rows in sockets.tolist()]
        if any(column.bit_count() < 3 for column in columns):
            continue
        words = [0]
        for word in gf2.kernel(columns):
            words += [word ^ earlier for earlier in words]
        if min(word.bit_count() for word in words[1:]) >= distance:
            ones = np.ones(3 * bits, np.uint8)
            return sparse.csr_array((ones, (sockets.ravel(), np.repeat(np.arange(bits), 3))))


def _dense_code(distance: int, basis: str, rng: np.random.Generator) -> CssCode:
    """Random checks of one basis, each on a third of 8d bits. Its distance is near d."""
    shape = (4 * distance, 8 * distance)
    dense = sparse.csr_array(rng.random(shape) < 1 / 3, dtype=np.uint8)
    none = sparse.csr_array((0, shape[1]), dtype=np.uint8)
    return css_code(dense, none) if basis == "X" else css_code(none, dense)


def _toric_code_3d(distance: int, basis: str) -> CssCode:
    """On the edges of a d × d × (d + 1) torus. The checks of `basis` are faces, and form loops."""
    shape = (distance, distance, distance + 1)
    check_code_size(3 * distance**2 * (distance + 1))
    steps = []
    for axis in range(3):
        parts = [circulant(n, (0, 1) if at == axis else (0,)) for at, n in enumerate(shape)]
        steps.append(sparse.kron(sparse.kron(parts[0], parts[1]), parts[2]))
    sides = [(a, b) for a, b in product(range(3), repeat=2) if a < b]
    rows = [[{a: steps[b], b: steps[a]}.get(axis) for axis in range(3)] for a, b in sides]
    faces, vertices = (
        gf2.as_binary_matrix(sparse.bmat(blocks), "checks")
        for blocks in (rows, [[step.T for step in steps]])
    )
    return css_code(faces, vertices) if basis == "X" else css_code(vertices, faces)
