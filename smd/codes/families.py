"""Codes by name, and which arguments pick a code of each family."""

import numbers
from collections.abc import Callable
from typing import Any

from scipy import sparse

from smd.codes.bicycle import BICYCLES_BY_QUBITS, bicycle_code
from smd.codes.color import color_code
from smd.codes.css import CssCode
from smd.codes.gf2 import as_binary_matrix
from smd.codes.matrices import css_code
from smd.codes.product import cyclic_product_code, product_code, toric_code, unrotated_code
from smd.codes.surface import surface_code

# Each family's ways to pick a code, as the arguments that are given together.
_WAYS: dict[str, tuple[tuple[str, ...], ...]] = {
    "surface": (("distance",),),
    "color": (("distance",),),
    "color_midout": (("distance",),),
    "color_superdense": (("distance",),),
    "toric": (("distance",),),
    "unrotated": (("distance",),),
    "bicycle": (("distance",), ("qubits",), ("distance", "qubits"), ("polynomials", "torus")),
    "hgp": ((), ("distance",), ("check_matrices",)),
    "css": (("check_matrices",),),
}
CODE_NAMES = tuple(_WAYS)
_LATTICES: dict[str, Callable[[int], CssCode]] = {
    "surface": surface_code,
    "color": color_code,
    "color_midout": color_code,  # The same code, under circuits of their own.
    "color_superdense": color_code,
    "toric": toric_code,
    "unrotated": unrotated_code,
}


def build_code(name: str, **arguments: Any) -> tuple[CssCode, int | None]:
    """The code and, where it is known, its distance. Arguments that are None count as left out."""
    if name not in CODE_NAMES:
        raise ValueError(f"Unknown code {name!r}. Choose from: {', '.join(CODE_NAMES)}.")
    given = {key: value for key, value in arguments.items() if value is not None}
    if tuple(sorted(given)) not in _WAYS[name]:
        ways = "; or ".join(" and ".join(way) or "nothing" for way in _WAYS[name])
        raise ValueError(
            f"To pick a {name} code, give {ways}. Got {' and '.join(given) or 'none of them'}."
        )
    if "check_matrices" in given:
        build = css_code if name == "css" else product_code
        return build(*_matrices(given["check_matrices"])), None
    if "polynomials" in given:
        width, height = (whole_number(size, "torus", 1) for size in _pair(given["torus"], "torus"))
        return bicycle_code((width, height), _pair(given["polynomials"], "polynomials")), None
    distance = whole_number(given["distance"], "distance", 2) if "distance" in given else None
    if name == "bicycle":
        return _named_bicycle(distance, given.get("qubits"))
    if name == "hgp":
        if distance not in (None, 8):
            raise ValueError("The built-in hgp code has distance 8. Give check_matrices instead.")
        return cyclic_product_code(), 8
    assert distance is not None
    return _LATTICES[name](distance), distance


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, but got {value!r}.")
    return int(value)


def _named_bicycle(distance: int | None, qubits: int | None) -> tuple[CssCode, int]:
    for size, named in BICYCLES_BY_QUBITS.items():
        if qubits in (None, size) and distance in (None, named.distance):
            return bicycle_code(named.torus, named.polynomials), named.distance
    known = ", ".join(f"({size}, {named.distance})" for size, named in BICYCLES_BY_QUBITS.items())
    raise ValueError(
        f"The built-in bicycle codes have (qubits, distance) of {known}. "
        "For another, give polynomials and torus."
    )


def _pair(value: Any, name: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{name} must be a tuple or list of two.")
    return value[0], value[1]


def _matrices(value: Any) -> list[sparse.csr_array]:
    pair = _pair(value, "check_matrices")
    return [as_binary_matrix(matrix, f"check_matrices[{i}]") for i, matrix in enumerate(pair)]
