"""The files in which a device's folder says what experiment it holds."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from smd.data.archives import plain_suffix, read_unpacked
from smd.data.files import decode_text


class Description(NamedTuple):
    distance: int
    basis: str
    patch: str
    rounds: int


def read_description(path: Path) -> Description | None:
    """Of Sycamore's properties.yml or Willow's metadata.json. None if it is of no memory."""
    try:
        text = decode_text(read_unpacked(path))
        # BaseLoader leaves each value as text, so that 011 is not read as octal.
        is_json = plain_suffix(path) == ".json"
        facts = json.loads(text) if is_json else yaml.load(text.expandtabs(), yaml.BaseLoader)
        if not isinstance(facts, Mapping):
            raise ValueError("it holds no keys with values")
        if is_json:
            row, column = _centre(_value(facts, "data_qubit_coords"))
        elif _value(facts, "type") == "surface_code_memory_experiment":
            row, column = (_whole(facts, f"center_data_qubit_{axis}", 0) for axis in ("row", "col"))
        else:
            return None
        basis = str(_value(facts, "basis")).strip().upper()
        if basis not in ("X", "Z"):
            raise ValueError(f"basis must be X or Z, but is {basis[:20]!r}")
        distance, rounds = _whole(facts, "distance", 1), _whole(facts, "rounds", 1)
        return Description(distance, basis, f"{row}_{column}", rounds)
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        raise ValueError(
            f"{path} does not describe an experiment: {' '.join(str(error).split())[:200]}. "
            "Restore it, or give the folder the name that it has in the release."
        ) from error


def _value(facts: Mapping[str, Any], key: str) -> Any:
    if key not in facts:
        raise ValueError(f"it has no {key}")
    value = facts[key]
    # Through aliases, a short YAML file can hold a list too large to print.
    if isinstance(value, list | dict) and key != "data_qubit_coords":
        raise ValueError(f"{key} must be a single value")
    return value


def _whole(facts: Mapping[str, Any], key: str, least: int) -> int:
    text = str(_value(facts, key))
    try:
        number = float(text)
    except ValueError:
        number = float("nan")
    if not (number.is_integer() and number >= least):
        raise ValueError(f"{key} must be a whole number from {least} up, but is {text[:20]!r}")
    return int(number)


def _centre(coordinates: Any) -> tuple[int, int]:
    try:
        places = np.array(coordinates, dtype=float)
    except (TypeError, ValueError, OverflowError):
        places = np.zeros(0)
    if places.shape[1:] != (2,) or not np.isfinite(places).all():
        raise ValueError("data_qubit_coords must be a list of pairs of numbers")
    row, column = places.mean(axis=0).tolist()
    return round(row), round(column)
