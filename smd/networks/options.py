"""Checks of the `model.` keys, for the config of any kind of network."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

_WIDTHS = (1, 8192)


def check_fields(
    config: Any, ranges: Mapping[str, tuple[int, int]], choices: Mapping[str, Sequence[str]]
) -> None:
    """Of a dataclass. A whole number with no range is a width, and a float is a chance."""
    for field in fields(config):
        value = getattr(config, field.name)
        if field.type is str:
            valid = value in choices[field.name]
            wanted = f"one of {', '.join(choices[field.name])}"
        elif field.type is int:
            low, high = ranges.get(field.name, _WIDTHS)
            valid = type(value) is int and low <= value <= high
            wanted = f"a whole number from {low} to {high}"
        elif field.type is bool:
            valid, wanted = type(value) is bool, "true or false"
        else:
            valid, wanted = type(value) in (int, float) and 0 <= value < 1, "in [0, 1)"
        if not valid:
            raise ValueError(f"model.{field.name} must be {wanted}, but is {value!r}.")
