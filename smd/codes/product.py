"""Hypergraph products of two classical codes, the toric code among them."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from smd.codes.css import Check, CssCode, check_code_size
from smd.codes.gf2 import supports
from smd.codes.schedule import color_edges

_Site = tuple[int, int]


def toric_code(distance: int) -> CssCode:
    """The [[2d², 2, d]] code."""
    check_code_size(2 * distance**2)
    ring = circulant(distance, (0, 1))
    return product_code(ring, ring)


def unrotated_code(distance: int) -> CssCode:
    """The [[d² + (d − 1)², 1, d]] surface code."""
    check_code_size(distance**2 + (distance - 1) ** 2)
    chain = circulant(distance, (0, 1))[:-1]
    return product_code(chain, chain)


def cyclic_product_code() -> CssCode:
    """The [[450, 32, 8]] code: the square of the [15, 4, 8] code with checks 1 + x + x⁴."""
    simplex = circulant(15, (0, 1, 4))
    return product_code(simplex, simplex)


def product_code(first: sparse.csr_array, second: sparse.csr_array) -> CssCode:
    """Along each axis, a classical code's bit j sits at 2j and its check i at 2i + 1.

    Qubits are the (bit, bit) and (check, check) sites, X checks the (check, bit) sites, and
    Z checks the (bit, check) sites.
    """
    (checks_x, bits_x), (checks_y, bits_y) = first.shape, second.shape
    check_code_size(
        bits_x * bits_y + checks_x * checks_y,
        first.nnz * (checks_y + bits_y) + second.nnz * (checks_x + bits_x),
    )
    xs, ys = _axis(first), _axis(second)
    qubits = [(x, y) for x in xs for y in ys if x % 2 == y % 2]
    sites = {site: qubit for qubit, site in enumerate(qubits)}
    edges_x, edges_y = _edges(first), _edges(second)

    # The gates along y fill the middle of a round. Each edge along x is used before them by one
    # basis and after them by the other, so that two checks meet their shared qubits in one order.
    half = (1 + max((layer for *_, layer in edges_x), default=0) + 1) // 2
    late = half + 1 + max((layer for *_, layer in edges_y), default=0)
    gates: dict[_Site, dict[_Site, int]] = defaultdict(dict)
    for check, bit, layer in edges_x:
        for y in ys:
            ancilla, qubit = ((bit, y), (check, y)) if y % 2 else ((check, y), (bit, y))
            gates[ancilla][qubit] = layer // 2 + late * ((layer + y) % 2)
    for check, bit, layer in edges_y:
        for x in xs:
            ancilla, qubit = ((x, bit), (x, check)) if x % 2 else ((x, check), (x, bit))
            gates[ancilla][qubit] = half + layer
    checks = [
        Check("X" if x % 2 else "Z", tuple(sites[site] for site in met), (*met.values(),), (x, y))
        for (x, y), met in sorted(gates.items())
    ]
    return CssCode.from_checks(list(qubits), checks)


def _axis(matrix: sparse.csr_array) -> list[int]:
    checks, bits = matrix.shape
    return sorted([*range(0, 2 * bits, 2), *range(1, 2 * checks, 2)])


def _edges(matrix: sparse.csr_array) -> list[tuple[int, int, int]]:
    """The (check coordinate, bit coordinate, layer) of each one in the matrix."""
    rows = supports(matrix)
    return [
        (2 * check + 1, 2 * bit, layer)
        for check, layers in enumerate(color_edges(rows))
        for bit, layer in zip(rows[check], layers, strict=True)
    ]


def circulant(size: int, powers: tuple[int, ...]) -> sparse.csr_array:
    identity = np.eye(size, dtype=np.uint8)
    return sparse.csr_array(sum(np.roll(identity, power, axis=1) for power in powers))
