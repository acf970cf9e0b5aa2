"""Check matrices from text, NumPy, SciPy and Matrix Market files."""

import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.codes.gf2 import as_binary_matrix
from smd.data.archives import MAX_UNPACKED_BYTES, read_unpacked
from smd.data.files import StrPath, decode_text, without_comment
from smd.data.numpy_files import DAMAGE, arrays_in, is_numpy, only_array, sparse_array

MAX_SIDE = 1_000_000
_TRUTH = {"true": "1", "false": "0"}
_DECIMAL_COMMAS = re.compile(r"\d,0+(?:[;\t]\d,0+)+")


def read_matrix(path: StrPath) -> sparse.csr_array:
    """The matrix of 0s and 1s in a file, whose content tells its format."""
    content = read_unpacked(path)
    if is_numpy(content):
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
    if "format" not in arrays_in(content, [content], path):
        return only_array(content, [content], path)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            if sum(one.file_size for one in archive.zip.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks to more than a gigabyte")
        return sparse_array(content)
    except DAMAGE as error:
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
    except DAMAGE as error:
        raise ValueError(
            f"Cannot read {path} as a Matrix Market file: {str(error).rstrip('.')}. "
            "Save it again with scipy.io.mmwrite."
        ) from error


def _from_rows(path: StrPath, text: str) -> NDArray[np.uint8]:
    """Rows of 0s and 1s: run together, or apart as numpy.savetxt and spreadsheets write them."""
    rows: list[list[bool]] = []
    for number, line in enumerate(text.splitlines(), start=1):
        cells = _cells(line)
        if not any(cells):
            continue
        try:
            row = [float(cell) for cell in cells if cell]
        except ValueError:
            row = [np.nan]
        if not set(row) <= {0, 1} or (rows and len(cells) != len(rows[0])):
            problem = "is not a row of the matrix"
        elif "" in cells:  # At an edge, it may be a column of zeros or a stray separator.
            problem = f"has an empty cell in column {cells.index('') + 1}"
        else:
            rows.append(list(map(bool, row)))
            continue
        raise ValueError(
            f"Line {number} of {path} ({line.strip()[:24]!a}) {problem}. "
            "Each row needs one 0 or 1 for every column, and no other separator."
        )
    if not rows:
        raise ValueError(f"{path} is empty. Write a row of 0s and 1s on each line.")
    return np.array(rows, dtype=np.uint8)


def _cells(line: str) -> list[str]:
    content = without_comment(line).replace('"', "").lower()
    if _DECIMAL_COMMAS.fullmatch(content.strip()):
        content = content.replace(",", ".")
    if "#" in line:
        content = content.rstrip()
    # Tabs may only indent or align a row whose cells are set apart by something else.
    fields = [
        [cell for word in field.split() for cell in (word if word.isdigit() else [word])]
        for field in re.split("[,;]" if re.search("[,;]", content) else "\t", content)
    ]
    filled = [field for field in fields if field]
    if len(filled) == 1 and len(filled[0]) > 1:  # One field holds the whole row.
        fields = filled
    return [_TRUTH.get(cell, cell) for field in fields for cell in field or [""]]
