"""The arrays of .npy and .npz files, read a few rows at a time. Nothing is ever unpickled."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from scipy import sparse

from smd.data.archives import BLOCK_BYTES, MAX_UNPACKED_BYTES, as_stream
from smd.data.files import StrPath

# What NumPy, SciPy and zipfile raise on a damaged file.
DAMAGE = (
    *(ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, MemoryError),
    *(EOFError, OSError, RuntimeError, SyntaxError, tokenize.TokenError),
    *(zipfile.BadZipFile, zlib.error),
)
_NPY, _ZIP = b"\x93NUMPY", (b"PK\x03\x04", b"PK\x05\x06\x00\x00")


def is_numpy(head: bytes) -> bool:
    """Whether a file starts as .npy does, or as .npz and any other zip archive do."""
    return head.startswith((_NPY, *_ZIP))


class StoredArray:
    """An array whose header has been read. Its values can be read once."""

    def __init__(self, stream: IO[bytes], name: StrPath) -> None:
        self._stream, self._name = stream, name
        with _naming_damage(name):
            is_first_version = np.lib.format.read_magic(stream) == (1, 0)
            self.shape, self._is_by_column, self.dtype = (
                np.lib.format.read_array_header_1_0(stream)
                if is_first_version
                else np.lib.format.read_array_header_2_0(stream)
            )
            if self.dtype.hasobject:
                raise ValueError("it holds pickled objects")
            if min(self.shape, default=0) < 0 or not self.dtype.itemsize:
                raise ValueError("its header is damaged")

    def __str__(self) -> str:
        return f"{self.dtype} of shape {self.shape}"

    def whole(self) -> np.ndarray:
        with _naming_damage(self._name):
            if math.prod(self.shape) * self.dtype.itemsize > MAX_UNPACKED_BYTES:
                raise ValueError("it is over a gigabyte, and has to be read at once")
        values = self._read(math.prod(self.shape))
        self._check_end()
        return values.reshape(self.shape, order="F" if self._is_by_column else "C")

    def batches(self, rows: int) -> Iterator[np.ndarray]:
        count, *rest = self.shape
        whole = self.whole() if self._is_by_column else None
        for start in range(0, count, rows):
            size = min(rows, count - start)
            if whole is None:
                yield self._read(size * math.prod(rest)).reshape(size, *rest)
            else:
                yield whole[start : start + size]
        self._check_end()

    def _read(self, count: int) -> np.ndarray:
        content, size = bytearray(), count * self.dtype.itemsize
        with _naming_damage(self._name):
            while len(content) < size:
                if not (block := self._stream.read(min(BLOCK_BYTES, size - len(content)))):
                    raise ValueError("it is cut short")
                content += block
            return np.frombuffer(content, self.dtype)

    def _check_end(self) -> None:
        """Reading to the end also makes gzip and zip compare their checksums."""
        with _naming_damage(self._name):
            if self._stream.read(1):
                raise ValueError("more follows its array")


def arrays_in(head: bytes, blocks: Iterable[bytes], name: StrPath) -> dict[str, StoredArray]:
    """By name; that of a .npy file is called "". A zip archive of other files is refused."""
    if head.startswith(_NPY):
        return {"": StoredArray(as_stream(blocks), name)}
    content = io.BytesIO()
    with _naming_damage(name):
        for block in blocks:
            content.write(block)
            if content.tell() > MAX_UNPACKED_BYTES:
                raise ValueError("it is a zip archive of over a gigabyte")
        archive = zipfile.ZipFile(content)
        members = {one: archive.open(one) for one in archive.namelist() if one.endswith(".npy")}
    if not members:
        raise ValueError(
            f"{name} is a zip archive with no NumPy array in it, which smd does not read. "
            "Unpack it first, or save a spreadsheet as CSV."
        )
    return {one[: -len(".npy")]: StoredArray(stream, name) for one, stream in members.items()}


def described(arrays: dict[str, StoredArray]) -> str:
    shown = [f"{name[:40]!r}, {one}" if name else str(one) for name, one in arrays.items()]
    return "; ".join(shown[:5] + ["..."] * (len(shown) > 5))


def only_array(head: bytes, blocks: Iterable[bytes], name: StrPath) -> np.ndarray:
    arrays = arrays_in(head, blocks, name)
    if len(arrays) > 1:
        raise ValueError(
            f"{name} holds {len(arrays)} arrays ({described(arrays)}). "
            "Save the one that you mean with numpy.save."
        )
    return arrays.popitem()[1].whole()


def sparse_array(content: bytes) -> Any:
    """That of a file from `scipy.sparse.save_npz`. A damaged one raises one of `DAMAGE`."""
    matrix = sparse.load_npz(io.BytesIO(content))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's C code trusts the indices.
    return matrix


@contextmanager
def _naming_damage(name: StrPath) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise ValueError(
            f"Cannot read {name} as a NumPy file: {str(error)[:200].rstrip('.')}. "
            "Save one array of numbers with numpy.save, in C order if it is large."
        ) from error
