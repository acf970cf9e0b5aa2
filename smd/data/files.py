"""Reading text as editors save it, and writing files whole or not at all."""

import codecs
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

StrPath = str | os.PathLike[str]


def text_encoding(head: bytes) -> str:
    """The codec of a text file, from its first four bytes or more."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Our formats start with an ASCII character, so a zero byte gives away unmarked UTF-16.
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: StrPath) -> str:
    """A file's text with plain newlines. Bytes of a legacy code page become U+FFFD."""
    raw = Path(path).read_bytes()
    text = raw.decode(text_encoding(raw[:4]), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block ends without an error."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def locked(lock_path: Path, busy_message: str) -> Iterator[None]:
    """Hold a lock that ends with the process, so that a kill leaves nothing to clear."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with lock_path.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(busy_message) from None
        except OSError:
            pass  # Some cluster file systems have no locks.
        try:
            yield
        finally:
            lock_path.unlink(missing_ok=True)


def remove_partial_files(folder: Path) -> None:
    """Delete the scratch files that a killed `atomic_path` left in a folder we own."""
    for scratch in folder.glob(".*.partial"):
        scratch.unlink(missing_ok=True)
