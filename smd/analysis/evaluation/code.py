"""Hashes of the code that makes a result, so that results of different code are never added.

They are taken from the source itself, since a version number can be left unchanged by mistake.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from smd.analysis.evaluation.contenders import Contender
from smd.decoders.registry import _factory

_ROOT = Path(__file__).parents[2]
_SOURCES = (".py", ".pyx", ".pxd", ".h")
# These only call an evaluation or show it. Any other folder counts, new ones too.
_NO_PART_IN_RESULTS = ("cli/", "paper/", "training/", "analysis/report/")
_IMPORT = re.compile(r'(?:^ *import |^ *from |\brequire\(\s*")(\w+)', re.MULTILINE)
_NOT_DECODERS = {"smd", "numpy", "scipy", "sinter", "stim", "torch", *sys.stdlib_module_names}


def source_hash(root: Path) -> str:
    """Of a copy of smd. Its version is in the source, so each release has a hash of its own."""
    files = {path.relative_to(root).as_posix(): path for path in root.rglob("*.*")}
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        if path.suffix in _SOURCES and not name.startswith(_NO_PART_IN_RESULTS) and path.is_file():
            digest.update(name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# Taken on import, as a later edit does not change the code that runs.
SMD_HASH = source_hash(_ROOT)


def code_of(contender: Contender) -> str:
    """Of smd, of a user's own decoder or model, and of the packages that those decode with."""
    if contender.published:
        return SMD_HASH[:12]
    parts = [SMD_HASH]
    for maker in _factory(contender.name), *contender.options.values():
        parts += _sources_and_versions(maker)
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:12]


def _sources_and_versions(maker: Any) -> Iterator[str]:
    maker = getattr(maker, "func", maker)  # of a functools.partial
    if not inspect.isroutine(maker) and not inspect.isclass(maker):
        maker = type(maker)
    for one in getattr(maker, "__mro__", [maker]):
        module = getattr(one, "__module__", None) or "builtins"
        package = module.partition(".")[0]
        if package == "__main__":
            # The rest of a script holds its settings, which may change between two runs.
            yield from map(_source, vars(one).values() if inspect.isclass(one) else [one])
        elif package == "smd" or package not in _NOT_DECODERS:
            yield (source := _source(sys.modules.get(module)))
            for name in sorted({package, *_IMPORT.findall(source)} - _NOT_DECODERS):
                with suppress(metadata.PackageNotFoundError):
                    yield f"{name} {metadata.version(name)}"


def _source(code: Any) -> str:
    with suppress(OSError, TypeError):
        return inspect.getsource(code)
    return ""
