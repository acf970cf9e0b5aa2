import pytest
import stim
from evaluation_helpers import SPELLINGS, noisy_circuit

from smd.data.model_files import dem_of, read_circuit, read_dem


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_editors_save_them(tmp_path, spelling):
    circuit, path = noisy_circuit(rounds=10), tmp_path / "d=3,p=0.01 copy"
    for model, read in (circuit, read_circuit), (circuit.detector_error_model(), read_dem):
        path.write_bytes(SPELLINGS[spelling](f"{model}\n"))
        assert read(path) == type(model)(str(model))


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_dem, "H 0\nM 0", "is a circuit"),
        (read_circuit, "error(0.1) D0", "is an error model"),
        (read_dem, "0101\n", "not an error model"),
        (read_dem, "repeat 3 {\nerror(0.1) D0", "not an error model"),
        (read_dem, "error(0.1) D0\n\0\0error(0.1) D1", "binary"),
        (read_circuit, "# nothing\n", "empty"),
        (read_dem, "repeat 1000000000 {\nerror(0.1) D0\n}", "the limit is"),
        (read_dem, "error(0.1) D99999999999", "the limit is"),
        (read_circuit, "REPEAT 1000000000 {\nX_ERROR(0.1) 0\n}", "the limit is"),
        (read_circuit, "REPEAT 4294967296 {\nREPEAT 4294967296 {\nM 0\n}\n}", "the limit is"),
    ],
)
def test_wrong_files_name_the_cause(tmp_path, read, text, cause):
    (tmp_path / "model").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / "model")


def test_dem_of_keeps_loops_and_decomposes_where_it_can():
    text = str(dem_of(noisy_circuit(rounds=1000)))
    assert "repeat" in text
    assert "^" in text
    hyperedge = stim.Circuit("X_ERROR(0.25) 0\nM 0\n" + "DETECTOR rec[-1]\n" * 3)
    assert dem_of(hyperedge) == stim.DetectorErrorModel("error(0.25) D0 D1 D2")


@pytest.mark.parametrize(
    "detectors",
    [
        "DETECTOR rec[-1]\n" * 30_000,
        "REPEAT 300000 {\nM 0\nDETECTOR rec[-1]\n}",
        "REPEAT 3 {\nREPEAT 100000 {\nDETECTOR rec[-1]\n}\n}",
    ],
    ids=["flat", "loop", "loops"],
)
def test_a_wide_error_is_found_in_the_opening_of_a_circuit(detectors):
    with pytest.raises(ValueError, match="names 2,000 detectors or more; the limit is 1,000"):
        dem_of(stim.Circuit(f"X_ERROR(0.1) 0\nM 0\n{detectors}"))


def test_dem_of_explains_a_random_observable_in_one_line():
    with pytest.raises(ValueError, match="non-deterministic") as caught:
        dem_of(stim.Circuit("H 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"))
    assert "\n" not in str(caught.value)
