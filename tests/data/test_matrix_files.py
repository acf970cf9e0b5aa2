import gzip

import numpy as np
import pytest
from evaluation_helpers import SPELLINGS
from scipy import io, sparse

from smd.data.matrix_files import read_matrix

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
WRITERS = {
    "bool.npy": lambda path, matrix: np.save(path, matrix.astype(bool)),
    "columns.npy": lambda path, matrix: np.save(path, np.asfortranarray(matrix, ">f4")),
    "dense.npz": lambda path, matrix: np.savez_compressed(path, hx=matrix),
    "csc.npz": lambda path, matrix: sparse.save_npz(path, sparse.csc_matrix(matrix)),
    "coo.npz": lambda path, matrix: sparse.save_npz(path, sparse.coo_array(matrix)),
    "dense.mtx": io.mmwrite,
    "real.mtx": lambda path, matrix: io.mmwrite(path, sparse.coo_array(matrix * 1.0)),
    "pattern.mtx": lambda path, matrix: io.mmwrite(path, sparse.coo_array(matrix), field="pattern"),
}
MARKET = "%%MatrixMarket matrix coordinate integer general\n% Field: GF(2)\n2 3 2\n1 1 1\n2 3 1\n"


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("matrix", [HAMMING, 1 - np.eye(3, dtype=int)], ids=["wide", "symmetric"])
def test_each_format(tmp_path, name, matrix):
    WRITERS[name](tmp_path / name, matrix)
    assert np.array_equal(read_matrix(tmp_path / name).toarray(), matrix)


@pytest.mark.parametrize("spelling", sorted(set(SPELLINGS) - {"comments"}))
def test_matrix_market_as_editors_save_it(tmp_path, spelling):
    (tmp_path / "h.mtx").write_bytes(SPELLINGS[spelling](MARKET))
    assert read_matrix(tmp_path / "h.mtx").toarray().tolist() == [[1, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("cause", "old", "new"),
    [
        ("promises", "2 3 2", "2 3 99999999999"),
        ("limit", "2 3 2", "99999999999 3 2"),
        ("whole numbers", "1 1 1", "1 1 1.5"),
        ("only 0s and 1s", "1 1 1", "1 1 2"),
        ("Matrix Market", "1 1 1", "0 0 1"),
    ],
)
def test_a_wrong_matrix_market_file(tmp_path, cause, old, new):
    (tmp_path / "h.mtx").write_text(MARKET.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        read_matrix(tmp_path / "h.mtx")


def test_wrong_numpy_files(tmp_path):
    np.savez(tmp_path / "two.npz", hx=HAMMING, hz=HAMMING)
    np.save(tmp_path / "pickled.npy", HAMMING.astype(object))
    np.savez(
        tmp_path / "wild.npz", format="csr", shape=(1, 2), data=[1], indices=[9], indptr=[0, 1]
    )
    for name, cause in ("two.npz", "2 arrays"), ("pickled.npy", "pickle"), ("wild.npz", "< 2"):
        with pytest.raises(ValueError, match=f"{name}.*{cause}"):
            read_matrix(tmp_path / name)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_refused_by_name(tmp_path, name):
    WRITERS[name](tmp_path / name, HAMMING)
    whole = (tmp_path / name).read_bytes()
    for length in range(0, len(whole) - 30, 7):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(ValueError, match=name):
            read_matrix(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        '"1","0","1"\n"0","1","1"\n',
        '"101"\n"011"\n',
        "1,0;0,0;1,0\n0,0;1,0;1,0\n",
        "TRUE,FALSE,TRUE\n,,\nFALSE,TRUE,TRUE\n",
        "101,\n011,\n",
        "\t1 0 1\t\n\t0 1 1\n",
        "1\t0\t1\t# row 1\n0\t1\t1\n",
        "#Hamming\n#1,1,1\n1\t0\t1 #row 1\n0\t1\t1\n",
    ],
)
def test_rows_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "h.csv").write_text(text)
    (tmp_path / "h.csv.gz").write_bytes(gzip.compress(text.encode()))
    for name in "h.csv", "h.csv.gz":
        assert read_matrix(tmp_path / name).toarray().tolist() == [[1, 0, 1], [0, 1, 1]]


@pytest.mark.parametrize(
    "row",
    [
        "#DIV/0!,0,1",
        "#N/A 0 1",
        '"#NAME?","0","1"',
        "#¡VALOR!;0;1",
        "####,0,1",
        "1,0,1,#REF!",
        "1,,0,1",
    ],
)
def test_a_failed_formula_or_an_empty_cell_is_not_skipped(tmp_path, row):
    (tmp_path / "h.csv").write_text(f"1,1,0\n{row}\n", encoding="utf-8")
    with pytest.raises(ValueError, match="Line 2"):
        read_matrix(tmp_path / "h.csv")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("row", "column"), [("1,1,", 3), (",1,1", 1), ('"1","1",""', 3), ("1,", 2)]
)
def test_a_blank_column_is_not_dropped(tmp_path, row, column, separator):
    (tmp_path / "h.csv").write_text(f"{row}\n{row}\n".replace(",", separator))
    with pytest.raises(ValueError, match=f"Line 1 .* empty cell in column {column}"):
        read_matrix(tmp_path / "h.csv")
