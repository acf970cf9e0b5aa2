"""Imports of optional dependencies."""

import importlib
import importlib.metadata
from types import ModuleType

DISTRIBUTION = "sparse-mamba-decoder"


def require(module: str, *, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that gives the command that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"This needs the package '{error.name}', which is not installed. {_advice(extra)}"
        ) from error


def _advice(extra: str) -> str:
    # pip reads an installed distribution's extras from disk. Any other name it would look up.
    if any(importlib.metadata.distributions(name=DISTRIBUTION)):
        return f'Run: pip install "{DISTRIBUTION}[{extra}]"'
    return f'In a clone of smd, run: pip install ".[{extra}]"'
