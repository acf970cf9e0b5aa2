"""Python started in a clone finds the source first, though `pip install .` builds elsewhere."""

import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path


def built_package(source: str) -> str:
    """The folder to import from: `source` if it is built, or else the installed copy."""
    for folder in Path(source), *(Path(entry, "smd") for entry in sys.path):
        if any((folder / "kernels" / f"_native{end}").is_file() for end in EXTENSION_SUFFIXES):
            return str(folder)
    raise ImportError(
        f"The C++ of smd is not built for this Python. In {Path(source).parent}, run: pip install ."
    )
