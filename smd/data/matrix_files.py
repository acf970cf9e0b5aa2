"""Check matrices from text, NumPy, SciPy and Matrix Market files."""

import io
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.codes.gf2 import as_binary_matrix
from smd.data.files import StrPath, decode_text

MAX_SIDE = 1_000_000
_MAX_UNPACKED_BYTES = 1 << 30
# What NumPy, SciPy and zipfile raise on a damaged file.
_DAMAGE = (
    *(ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, MemoryError),
    *(EOFError, OSError, RuntimeError, SyntaxError, tokenize.TokenError),
    *(zipfile.BadZipFile, zlib.error),
)


def read_matrix(path: StrPath) -> sparse.csr_array:
    """The matrix of 0s and 1s in a file, whose content tells its format."""
    content = Path(path).read_bytes()
    if content.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        matrix = _from_numpy(path, content)
    elif (text := decode_text(content)).lstrip().lower().startswith("%%matrixmarket"):
        matrix = _from_matrix_market(path, text)
    else:
        matrix = _from_rows(path, text)
    if max(matrix.shape, default=0) > MAX_SIDE:
        raise ValueError(
            f"{path} has shape {matrix.shape}; the limit is {MAX_SIDE:,} a side. "
            "Use a smaller code."
        )
    return as_binary_matrix(matrix, str(path))


def _from_numpy(path: StrPath, content: bytes) -> Any:
    try:
        if not content.startswith(b"PK"):
            return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            if sum(one.file_size for one in archive.zip.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks to more than a gigabyte")
            if "format" not in archive.files:
                if len(archive.files) != 1:
                    raise ValueError(f"it holds {len(archive.files)} arrays {archive.files}")
                return np.asarray(archive[archive.files[0]])
        matrix = sparse.load_npz(io.BytesIO(content))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy's C code trusts the indices.
        return matrix
    except _DAMAGE as error:
        raise ValueError(
            f"Cannot read {path} as a matrix: {error}. "
            "Save one matrix to each file, with numpy.save or scipy.sparse.save_npz."
        ) from error


def _from_matrix_market(path: StrPath, text: str) -> Any:
    from scipy.io import mminfo, mmread  # It takes a while to import.

    banner, *lines = [line.strip() for line in text.splitlines() if line.strip()]
    rows = [line for line in lines if not line.startswith("%")]
    banner = "%%MatrixMarket" + banner[len("%%MatrixMarket") :].lower()
    clean = "\n".join([banner, *rows, ""]).encode("ascii", errors="replace")
    try:
        _, _, entries, layout, field, symmetry = mminfo(io.BytesIO(clean))
        # SciPy sets memory aside for what the header claims, and reads 1.5 or 1x as 1.
        if entries > (len(rows) - 1) * (1 if symmetry == "general" else 4):
            raise ValueError(f"its header promises {entries:,} entries, and it holds fewer")
        width = 1 if layout == "array" else 2 if field == "pattern" else 3
        for row in rows[1:]:
            words = row.split()
            if len(words) != width or not all(float(word).is_integer() for word in words):
                raise ValueError(f"the entry {row[:40]!r} is not {width} whole numbers")
        return mmread(io.BytesIO(clean))
    except _DAMAGE as error:
        raise ValueError(
            f"Cannot read {path} as a Matrix Market file: {str(error).rstrip('.')}. "
            "Save it again with scipy.io.mmwrite."
        ) from error


def _from_rows(path: StrPath, text: str) -> NDArray[np.uint8]:
    """Rows of 0s and 1s: run together, or apart as numpy.savetxt and spreadsheets write them."""
    rows: list[list[float]] = []
    for number, line in enumerate(text.splitlines(), start=1):
        words = line.partition("#")[0].replace(",", " ").replace(";", " ").split()
        if not words:
            continue
        try:
            row = [float(word) for word in ("".join(words) if words[0].isdigit() else words)]
        except ValueError:
            row = [np.nan]
        if not set(row) <= {0, 1} or (rows and len(row) != len(rows[0])):
            raise ValueError(
                f"Line {number} of {path} is not a row of the matrix. "
                "Each row needs one 0 or 1 for every column."
            )
        rows.append(row)
    if not rows:
        raise ValueError(f"{path} is empty. Write a row of 0s and 1s on each line.")
    return np.array(rows, dtype=np.uint8)
