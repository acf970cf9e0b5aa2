"""Decoders from outside the package."""

import pickle

import numpy as np
import pytest
import sinter
from networks import memory, sample
from own_decoders import Constant, PlainMatching, ThroughFiles

import smd
from smd.cli.main import main
from smd.decoders import registry

CIRCUIT = memory(p=0.005)
DEM = CIRCUIT.detector_error_model(decompose_errors=True)


@pytest.fixture(autouse=True)
def none_registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def failures(decoders, **options):
    rows = smd.evaluate(CIRCUIT, decoders, max_shots=2000, **options)
    return {row["decoder"]: row["failures"] for row in rows}


def test_a_registered_decoder_serves_everywhere(monkeypatch):
    smd.register_decoder("mine", PlainMatching)
    events = sample(CIRCUIT, 200)[0]
    expected = PlainMatching(DEM).decode_batch(events)
    np.testing.assert_array_equal(smd.make_decoder("mine", DEM).decode_batch(events), expected)
    counts = failures(["mine", ("mine", {"invert": True})], workers=2)
    assert (
        counts["mine"]
        == 2000 - counts["mine invert=True"]
        == pytest.approx(counts["matching"], abs=5)
    )
    with pytest.raises(ValueError, match="Its options: invert"):
        smd.make_decoder("mine", DEM, inverse=True)

    sent = pickle.dumps(smd.sinter_decoders(invert=True)["smd-mine"])
    registry._registered.clear()  # As in one of sinter's workers.
    answers = (
        pickle.loads(sent)
        .compile_decoder_for_dem(dem=DEM)
        .decode_shots_bit_packed(
            bit_packed_detection_event_data=np.packbits(events, axis=1, bitorder="little")
        )
    )
    np.testing.assert_array_equal(answers, 1 - expected)


def test_an_entry_point_and_a_class_name_need_no_registration(tmp_path, monkeypatch, capsys):
    info = tmp_path / "theirs-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[smd.decoders]\ntheirs = own_decoders:PlainMatching\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "smd-theirs" in smd.sinter_decoders()
    names = [
        "theirs",
        "own_decoders:PlainMatching",
        "pymatching:Matching",
        "own_decoders:ThroughFiles",
    ]
    counts = failures(names)
    assert len({counts[name] for name in names}) == 1 and counts["theirs"] < 300
    words = "evaluate --distance 3 --p 0.005 --max_shots 100 --decoder own_decoders:PlainMatching"
    assert main([*words.split(), "invert=true"]) == 0
    assert "own_decoders:PlainMatching invert=true" in capsys.readouterr().out


def test_evaluate_takes_sinters_decoders_and_tells_them_apart_in_a_file(tmp_path):
    theirs = sinter.BUILT_IN_DECODERS["pymatching"]
    counts = failures([(theirs, {"label": "theirs"}), ThroughFiles(), Constant((0, 1))])
    assert counts["theirs"] == counts["ThroughFiles"] < 300
    assert counts["Constant"] == 2000  # It discards every shot.
    never, always = (failures(Constant((bit,)), csv=tmp_path / "r.csv") for bit in (0, 1))
    assert never["Constant"] + always["Constant"] == 2000


def test_general_fast_has_a_sinter_key():
    for options in {}, {"checkpoint": "general"}:
        compiled = smd.sinter_decoders(**options)["smd-general_fast"].compile_decoder_for_dem(
            dem=DEM
        )
        assert compiled.decoder.checkpoints == ("general_fast",)


def test_what_is_no_decoder_is_refused():
    class Flat:
        def decode_batch(self, shots):
            return np.zeros(len(shots))

    for name, factory in ("matching", PlainMatching), ("a b", PlainMatching), ("mine", 3):
        with pytest.raises((ValueError, TypeError)):
            smd.register_decoder(name, factory)
    for made, message in (
        (Flat(), r"\(shots, observables\)"),
        (3, "not int"),
        (Constant((0, 0, 0)), "shape"),
    ):
        smd.register_decoder("mine", lambda dem, made=made: made)
        with pytest.raises(ValueError, match=message):
            smd.make_decoder("mine", DEM).decode_batch(sample(CIRCUIT, 4)[0])
    smd.register_decoder("mine", lambda dem: PlainMatching(dem))
    assert failures("mine")["mine"] < 300
    with pytest.raises(ValueError, match="top level of a module"):
        pickle.dumps(smd.sinter_decoders()["smd-mine"])
