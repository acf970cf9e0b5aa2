import numpy as np
import pytest
from ldpc import mod2
from scipy import optimize, sparse

from smd.codes.families import build_code
from smd.codes.schedule import color_edges

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
REPETITION = np.array([[1, 1, 0], [0, 1, 1]])
CODES = [
    ("surface", {"distance": 2}, 4, 1, 2),
    ("surface", {"distance": 5}, 25, 1, 5),
    ("color", {"distance": 3}, 7, 1, 3),
    ("color", {"distance": 5}, 19, 1, 5),
    ("color", {"distance": 7}, 37, 1, 7),
    ("color", {"distance": 13}, 127, 1, None),
    ("toric", {"distance": 2}, 8, 2, 2),
    ("toric", {"distance": 5}, 50, 2, 5),
    ("unrotated", {"distance": 4}, 25, 1, 4),
    ("bicycle", {"distance": 6}, 72, 12, 6),
    ("bicycle", {"distance": 10}, 90, 8, None),
    ("bicycle", {"qubits": 108}, 108, 8, None),
    ("bicycle", {"distance": 12, "qubits": 144}, 144, 12, None),
    ("bicycle", {"polynomials": ("1 + x", "1+y"), "torus": (4, 4)}, 32, 2, 4),
    ("bicycle", {"polynomials": ("x*y + x**2 y", "y^-1 + 1"), "torus": (3, 3)}, 18, 2, 3),
    ("hgp", {}, 450, 32, None),
    ("hgp", {"check_matrices": (HAMMING, HAMMING)}, 58, 16, 3),
    ("hgp", {"check_matrices": (REPETITION, HAMMING)}, 27, 4, 3),
    ("css", {"check_matrices": (HAMMING, sparse.coo_matrix(HAMMING))}, 7, 1, 3),
    ("css", {"check_matrices": ([[1] * 4, [0] * 4], [[True] * 4] * 2)}, 4, 2, 2),
]


def matrix(supports, width):
    return np.array([[column in row for column in range(width)] for row in supports], dtype=int)


def checks_of(code, basis):
    return matrix([check.qubits for check in code.checks if check.basis == basis], code.num_qubits)


def lightest_logical(checks, logicals):
    """The least weight of an error that no check sees and that flips a logical."""
    rows = np.vstack([checks, logicals])
    count, width = rows.shape
    flips = np.eye(count)[:, len(checks) :]
    parities = optimize.LinearConstraint(np.hstack([rows, -2 * np.eye(count), -flips]), 0, 0)
    some_flip = optimize.LinearConstraint([0] * (width + count) + [1] * len(logicals), lb=1)
    costs = np.r_[np.ones(width), np.zeros(count + len(logicals))]
    upper = np.r_[np.ones(width), rows.sum(1) // 2, np.ones(len(logicals))]
    found = optimize.milp(
        costs, constraints=[parities, some_flip], integrality=1, bounds=optimize.Bounds(0, upper)
    )
    return round(found.fun)


@pytest.mark.parametrize(("name", "arguments", "n", "k", "d"), CODES)
def test_parameters_and_commutation(name, arguments, n, k, d):
    code, _ = build_code(name, **arguments)
    x_checks, z_checks = checks_of(code, "X"), checks_of(code, "Z")
    xs, zs = (matrix(code.logicals[basis], n) for basis in "XZ")
    assert code.num_qubits == n
    assert n - mod2.rank(x_checks) - mod2.rank(z_checks) == k
    assert not (np.vstack([x_checks, xs]) @ z_checks.T % 2).any()
    assert not (x_checks @ zs.T % 2).any()
    assert np.array_equal(xs @ zs.T % 2, np.eye(k))
    if d is not None:
        assert min(lightest_logical(x_checks, xs), lightest_logical(z_checks, zs)) == d


@pytest.mark.parametrize(("name", "arguments"), [code[:2] for code in CODES])
def test_no_qubit_shares_a_place_or_has_two_gates_at_once(name, arguments):
    code, _ = build_code(name, **arguments)
    places = [*code.positions, *(check.position for check in code.checks)]
    assert len(set(places)) == len(places)
    gates = [gate for c in code.checks for gate in zip(c.qubits, c.layers, strict=True)]
    assert len(set(gates)) == len(gates)
    assert all(len(set(check.layers)) == len(check.qubits) for check in code.checks)


@pytest.mark.parametrize("seed", range(20))
def test_edge_coloring_takes_the_fewest_layers(seed):
    ones = np.random.default_rng(seed).random((9, 12)) < 0.4
    rows = [tuple(np.flatnonzero(row)) for row in ones]
    layers = np.full(ones.shape, -1)
    layers[ones] = np.concatenate(color_edges(rows))
    assert layers.max() + 1 == max(ones.sum(0).max(), ones.sum(1).max())
    for line in (*layers, *layers.T):
        assert len(set(line[line >= 0])) == (line >= 0).sum()
