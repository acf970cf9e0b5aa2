"""--decoder and --checkpoint, as predict, count_mistakes and evaluate take them."""

import argparse
import ast
from collections.abc import Sequence
from typing import Any

from smd.analysis.evaluation.choices import chosen_contender
from smd.analysis.evaluation.contenders import Contender
from smd.decoders.registry import DECODER_NAMES, option_defaults

_WORDS = {"true": True, "false": False, "none": None, "null": None, "inf": float("inf")}


def add_decoder_flags(parser: argparse.ArgumentParser, *, summary: str) -> None:
    parser.add_argument(
        "--decoder",
        nargs="+",
        action="extend",
        default=[],
        metavar=("NAME", "OPTION=VALUE"),
        help=f"{summary}, as in `tesseract preset=short_beam` (default: neural). "
        f"Names: {', '.join(DECODER_NAMES)}, or your own package:Class",
    )
    parser.add_argument(
        "--checkpoint",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="trained weights; several make an ensemble (default: the shipped ones that fit)",
    )


def parse_contenders(words: Sequence[str], checkpoints: Sequence[str]) -> list[Contender]:
    """Each name in `words` starts a decoder, and each `option=value` belongs to the last one."""
    groups: list[list[str]] = []
    for word in words or ["neural"]:
        if "=" not in word:
            groups.append([word])
        elif groups:
            groups[-1].append(word)
        else:
            raise ValueError(f"Put a decoder's name before its option {word!r}.")
    contenders = [_contender(name, settings) for name, *settings in groups]
    if checkpoints:
        if not any(one.takes_checkpoint and "checkpoint" not in one.options for one in contenders):
            raise ValueError("No chosen decoder uses --checkpoint. Add `--decoder neural`.")
        contenders = [one.with_defaults(checkpoint=list(checkpoints)) for one in contenders]
    return contenders


def _contender(name: str, settings: list[str]) -> Contender:
    defaults = option_defaults(name)
    options: dict[str, Any] = {"label": " ".join([name, *settings])}
    for setting in settings:
        key, _, text = setting.partition("=")
        if key == "checkpoint":
            options.setdefault(key, []).append(text)
        else:
            options[key] = text if key == "label" else _value(key, text, defaults.get(key))
    return chosen_contender((name, options))


def _value(key: str, text: str, default: object) -> object:
    if isinstance(default, str):
        return text
    try:
        value = _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        value = text
    if isinstance(default, bool) and value not in (True, False):
        raise ValueError(f"The option {key} takes true or false, but got {text!r}.")
    if isinstance(default, int | float) and not isinstance(value, int | float | None):
        raise ValueError(f"The option {key} takes a number, but got {text!r}.")
    return value
