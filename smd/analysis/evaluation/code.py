"""Hashes of the code that makes a result, so that results of different code are never added.

They are taken from the source itself, since a version number can be left unchanged by mistake.
"""

import hashlib
import inspect
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from smd.analysis.evaluation.contenders import Contender
from smd.decoders.registry import _factory
from smd.importing import imported

_ROOT = Path(__file__).parents[2]
_SOURCES = (".py", ".pyx", ".pxd", ".h")
# These only call an evaluation or show it. Any other folder counts, new ones too.
_NO_PART_IN_RESULTS = {Path(name) for name in ("cli", "paper", "training", "analysis/report")}
_IMPORT = re.compile(r'(?:^ *import |^ *from |\brequire\(\s*")(\w+)', re.MULTILINE)
_NOT_DECODERS = {"smd", "numpy", "scipy", "sinter", "stim", "torch", *sys.stdlib_module_names}


def source_hash(root: Path) -> str:
    """Of a copy of smd. Its version is in the source, so each release has a hash of its own."""
    digest = hashlib.sha256()
    for folder, subfolders, files in os.walk(root):
        place = Path(folder).relative_to(root)
        subfolders[:] = sorted(one for one in subfolders if place / one not in _NO_PART_IN_RESULTS)
        for name in sorted(one for one in files if one.endswith(_SOURCES) and one[0] != "."):
            with open(os.path.join(folder, name), "rb") as file:
                digest.update(f"{place}/{name}\0".encode() + file.read().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# Taken on import, as a later edit does not change the code that runs.
SMD_HASH = source_hash(_ROOT)


def code_of(contender: Contender) -> str:
    """Of smd, of a user's own decoder or model, and of the packages that those decode with."""
    if contender.published:
        return SMD_HASH[:12]
    models = contender.options.get("model") or []
    models = models if isinstance(models, list | tuple) else [models]
    makers = [_factory(contender.name), *contender.options.values()]
    for model in models if contender.takes_checkpoint else ():
        with suppress(ValueError, ImportError):  # Building the decoder says what is wrong.
            makers.append(imported(model) if isinstance(model, str) else model)
    parts = [SMD_HASH, *(part for maker in makers for part in _sources_and_versions(maker))]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:12]


def _sources_and_versions(maker: Any) -> Iterator[str]:
    maker = getattr(maker, "func", maker)  # of a functools.partial
    if not inspect.isroutine(maker) and not inspect.isclass(maker):
        maker = type(maker)
    for one in getattr(maker, "__mro__", [maker]):
        name = getattr(one, "__module__", None) or "builtins"
        package, module = name.partition(".")[0], sys.modules.get(name)
        if package == "__main__" or module is None:
            # The rest of a script holds its settings, which may change between two runs.
            yield from map(_source, _functions([one], name))
            yield from (_bytecode(function.__code__) for function in _functions([one], name))
        elif package == "smd" or package not in _NOT_DECODERS:
            yield (source := _source(module))
            for used in sorted({package, *_IMPORT.findall(source)} - _NOT_DECODERS):
                with suppress(metadata.PackageNotFoundError):
                    yield f"{used} {metadata.version(used)}"
            # A notebook goes on running a module as it was before its file was edited.
            loaded = [] if package == "smd" else _functions(list(vars(module).values()), name)
            yield from (_bytecode(function.__code__) for function in loaded)


def _functions(things: list[Any], module: str) -> list[FunctionType]:
    """The functions and the methods of classes among `things`, if that module defines them."""
    members = [member for one in things if inspect.isclass(one) for member in vars(one).values()]
    found = (one for one in [*things, *members] if inspect.isfunction(one))
    return [one for one in found if one.__module__ == module]


def _bytecode(code: CodeType) -> str:
    constants = [
        _bytecode(one) if isinstance(one, CodeType) else one
        for one in code.co_consts
        if not isinstance(one, frozenset)  # Its order differs from process to process.
    ]
    return repr((code.co_code, code.co_names, constants))


def _source(code: Any) -> str:
    with suppress(OSError, TypeError):
        return inspect.getsource(code)
    return ""
