"""Imports of the classes that a user names."""

import importlib
import importlib.util
import os
import re
import sys
from typing import Any

_NAME = re.compile(r"[^\W\d]\w*([.:][^\W\d]\w*)+")


def imported(name: str) -> Any:
    """The object called "package.module:Class" or "package.module.Class".

    Only for names from the caller: a name that was read from a file must never come here.
    """
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name.count(":") > 1:
        raise ValueError(f"Name a class as module.Class or module:Class, not {name!r}.")
    module, attributes = name.split(":") if ":" in name else name.rsplit(".", 1)
    look_here_for(module)
    try:
        found = importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"Cannot import {name}: {error}. Install it, or put it in this folder or on PYTHONPATH."
        ) from error
    try:
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
    except AttributeError:
        raise ValueError(f"The module {module} has no {attributes}. Check the name.") from None
    return found


def look_here_for(module: str) -> None:
    """Unlike `python`, an installed command does not search the current folder for modules."""
    top = module.partition(".")[0]
    is_here = os.path.isfile(f"{top}.py") or os.path.isdir(top)
    if is_here and top not in sys.modules and importlib.util.find_spec(top) is None:
        sys.path.append(os.getcwd())
        importlib.invalidate_caches()
