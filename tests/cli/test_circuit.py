import numpy as np
import pytest
import stim

import smd
from smd.cli.main import main

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])


def test_prints_the_circuit(capsys):
    assert main(["circuit", "--distance", "3", "--rounds", "9", "--p", "0.002", "--basis=x"]) == 0
    expected = smd.memory_circuit(distance=3, rounds=9, p=0.002, basis="X")
    assert stim.Circuit(capsys.readouterr().out) == expected


def test_writes_a_bicycle_code(tmp_path):
    out = tmp_path / "p=0.001, toric.stim"
    flags = "--code bicycle --polynomials 1+x 1+y --torus 3 3 --rounds 2 --p 0.001 --detectors xz"
    assert main(["circuit", *flags.split(), "--out", str(out)]) == 0
    assert stim.Circuit.from_file(out).num_detectors == 27


def test_reads_matrices_as_people_save_them(tmp_path, capsys):
    np.savetxt(tmp_path / "x.txt", HAMMING)
    (tmp_path / "z.txt").write_text(
        "# Steane\r\n1010101\r\n\r\n0,1,1,0,0,1,1\r\n0001 111", "utf-16"
    )
    flags = "--code css --noise depolarizing --p 0.1 --check_matrices"
    assert main(["circuit", *flags.split(), str(tmp_path / "x.txt"), str(tmp_path / "z.txt")]) == 0
    assert stim.Circuit(capsys.readouterr().out) == smd.memory_circuit(
        code="css", check_matrices=(HAMMING, HAMMING), noise="depolarizing", p=0.1
    )


@pytest.mark.parametrize("text", ["", "110\n11", "1 2 0", "one"])
def test_a_bad_matrix_gives_one_line_and_no_file(tmp_path, capsys, text):
    path, out = tmp_path / "h.txt", tmp_path / "out.stim"
    path.write_text(text)
    flags = ["--code=hgp", "--rounds=2", "--p=0.001", "--check_matrices", str(path), str(path)]
    assert main(["circuit", *flags, "--out", str(out)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "h.txt" in line
    assert not out.exists()


def test_the_circuit_does_not_replace_its_check_matrix(tmp_path, capsys):
    np.savetxt(path := tmp_path / "checks.txt", HAMMING)
    flags = ["--code", "css", "--rounds", "1", "--p", "0.01", "--check_matrices", *[str(path)] * 2]
    assert main(["circuit", *flags, "--out", str(path)]) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert np.array_equal(np.loadtxt(path), HAMMING)
