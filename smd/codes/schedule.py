"""Gate layers for any Tanner graph."""

from collections import defaultdict
from itertools import count

from smd.codes.css import Check

_Node = tuple[str, int]


def color_edges(rows: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """A layer for each entry of each row, with none twice in a row or a column.

    It takes as many layers as the largest row or column has entries (Kőnig's theorem).
    """
    partners: dict[_Node, dict[int, _Node]] = defaultdict(dict)
    for index, columns in enumerate(rows):
        for column_index in columns:
            row, column = ("row", index), ("column", column_index)
            layer, spare = (_first_free(partners[node]) for node in (row, column))
            _swap_along_path(partners, column, layer, spare)
            partners[row][layer], partners[column][layer] = column, row
    layer_of = [
        {column: layer for layer, (_, column) in partners["row", index].items()}
        for index in range(len(rows))
    ]
    return [tuple(layer_of[index][column] for column in row) for index, row in enumerate(rows)]


def one_basis_after_the_other(checks: list[Check]) -> list[Check]:
    """Schedule all X checks and then all Z checks, which is valid for every CSS code."""
    scheduled: list[Check] = []
    for basis in ("X", "Z"):
        start = max((layer + 1 for check in scheduled for layer in check.layers), default=0)
        group = [check for check in checks if check.basis == basis]
        for check, layers in zip(group, color_edges([c.qubits for c in group]), strict=True):
            scheduled.append(check._replace(layers=tuple(start + layer for layer in layers)))
    return scheduled


def _first_free(taken: dict[int, _Node]) -> int:
    return next(layer for layer in count() if layer not in taken)


def _swap_along_path(
    partners: dict[_Node, dict[int, _Node]], node: _Node, layer: int, spare: int
) -> None:
    """Free `layer` at `node` by exchanging two layers along the path on which they alternate."""
    path = []
    while layer in partners[node]:
        following = partners[node].pop(layer)
        del partners[following][layer]
        path.append((node, following, spare))
        node, layer, spare = following, spare, layer
    for one, other, new_layer in path:
        partners[one][new_layer], partners[other][new_layer] = other, one
