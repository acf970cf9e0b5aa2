"""Reads the schema: checks a config's keys and values against it, and describes them."""

import inspect
from collections.abc import Collection, Iterator
from dataclasses import is_dataclass
from difflib import get_close_matches
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import lightning

from smd.decoders.option_checks import check_choice, check_flag, check_integer, check_number
from smd.networks.mamba import config as mamba
from smd.networks.pairs import config as pairs
from smd.networks.tanner import config as tanner
from smd.training.config.schema import Between, OneOf, Run

_MODEL_KEYS = (
    {"kind": "tanner, as model=tanner sets it"} | tanner.MEANINGS | mamba.MEANINGS | pairs.MEANINGS
)
_MOST = 2**31 - 1
_GROUPS = ("experiment", "budget", "recipe", "setting")
_NAMES = {int: "a whole number", float: "a number", str: "text", list: "a list", dict: "a mapping"}
HEADER_ADVICE = (
    "An experiment's file must begin with the line '# @package _global_', before any other comment "
    "or '---'. If it does, save it as UTF-8 with no byte order mark (BOM)."
)


@cache
def hints(section: Any = Run, prefix: str = "") -> dict[str, Any]:
    """The annotation of each key, by its dotted name."""
    found = {}
    for name, hint in get_type_hints(section, include_extras=True).items():
        found[prefix + name] = hint
        if is_dataclass(_parts(hint)[0]):
            found |= hints(_parts(hint)[0], f"{prefix}{name}.")
        elif prefix + name == "model":  # The config of its kind checks the values.
            found |= {f"model.{key}": Annotated[Any, text] for key, text in _MODEL_KEYS.items()}
    return found


def _parts(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) is Annotated else (hint,)


@cache
def _known_keys() -> frozenset[str]:
    lightnings = inspect.signature(lightning.Trainer).parameters
    return frozenset({*hints(), *(f"trainer.{name}" for name in lightnings)})


def unknown_keys(values: dict[str, Any]) -> Iterator[str]:
    for name, value in values.items():
        if name not in hints():
            yield name
        elif (name == "model" or is_dataclass(_parts(hints()[name])[0])) and type(value) is dict:
            if name in ("model", "optimizer") and "_target_" in value:
                continue  # The class has the last word.
            yield from (key for one in value if (key := f"{name}.{one}") not in _known_keys())


def suggestion(key: str, known: Collection[str] | None = None) -> str:
    """ "Did you mean ...?", or nothing if `key` is known or has no near neighbour."""
    known = sorted({*_known_keys(), *_GROUPS} if known is None else known)
    if key in known:
        return ""
    # The right name in the wrong section, as in batch_size= or trainer.batch_size=.
    moved = [one for one in known if one.rpartition(".")[2] == key.rpartition(".")[2]]
    near = get_close_matches(key, moved, 1, 0) or get_close_matches(key, known, 1, 0.75)
    return f"Did you mean '{near[0]}'?" if near else ""


def check_keys(values: dict[str, Any]) -> None:
    if "experiment" in values:
        raise ValueError(HEADER_ADVICE)
    for key in unknown_keys(values):
        if isinstance(inner := values.get(key), dict) and inner:
            key = f"{key}.{next(iter(inner))}"
        advice = suggestion(key) or "Keep values of your own under extra."
        raise ValueError(f"Unknown key '{key}'. {advice} smd train --keys lists them all.")
    for key, hint in hints().items():
        section, _, name = key.rpartition(".")
        holder = values.get(section, {}) if section else values
        if name in holder:
            _check(key, holder[name], hint)


def _check(key: str, value: Any, hint: Any) -> None:
    kind, *notes = _parts(hint)
    if get_origin(kind) in (Union, UnionType):
        kinds = [one for one in get_args(kind) if one is not NoneType]
        if value is not None or NoneType not in get_args(kind):
            fitting = (one for one in kinds if type(value) is (get_origin(one) or one))
            _check(key, value, next(fitting, kinds[0]))
        return
    wanted = dict if is_dataclass(kind) else get_origin(kind) or kind
    match notes[:1]:
        case [Between(low, high)] if kind is int:
            check_integer(key, value, int(low), int(min(high, _MOST)))
        case [Between(low, high)]:
            check_number(key, value, low, high)
        case [OneOf(names)]:
            check_choice(key, value, names)
        case _ if kind is bool:
            check_flag(key, bool(value) if value in (0, 1) else value)
        case _ if wanted is Literal and value not in get_args(kind):
            raise ValueError(f"{key} must be one of {get_args(kind)}, not {value!r}.")
        case _ if wanted in _NAMES:
            if type(value) not in ((int, float) if kind is float else (wanted,)):
                raise ValueError(f"{key} must be {_NAMES[wanted]}, not {value!r}.")
            for item in value if wanted is list else ():
                _check(f"Each item of {key}", item, get_args(kind)[0])


def described() -> str:
    """A line for each key."""
    lines = []
    for key, hint in hints().items():
        _, *notes = _parts(hint)
        if notes:
            choices = [f" ({', '.join(one.names)})" for one in notes if isinstance(one, OneOf)]
            lines.append(f"{key:25} {notes[-1]}{''.join(choices)}")
    return "\n".join(lines)
