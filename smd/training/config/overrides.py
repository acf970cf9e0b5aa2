"""Overrides as a user types them, made safe for Hydra's grammar."""

import os

from smd.data.recordings import FILE_KEYS

# Their values are text, whatever Hydra's grammar would make of a comma, a space or 3_5.
_TEXT_KEYS = ("circuit", "output", "init", "data.root", "data.patch", "data.split", "teacher.file")


def key_of(word: str) -> str:
    return word.partition("=")[0].lstrip("+~")


def literal(text: str) -> str:
    """`text` as a config value that is not interpolated."""
    return text.replace("${", "\\${")


def quoted(word: str, sweeping: bool) -> str:
    key, _, value = word.partition("=")
    exists = os.path.exists(value)
    # Files of shots may also be named by interpolation.
    is_text = key in _TEXT_KEYS or (key in FILE_KEYS and exists)
    if not is_text or value in ("", "null") or value[0] in "'\"[":
        return word
    values = value.split(",") if sweeping and not exists and key != "output" else [value]
    escaped = (literal(one).replace("'", "\\'") for one in values)
    return key + "=" + ",".join(f"'{one}'" for one in escaped)
