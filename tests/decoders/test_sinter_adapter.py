import pickle

import numpy as np
import pytest
import sinter
import stim
from evaluation_helpers import noisy_circuit, register_scripted_decoder

import smd
from smd.decoders import sinter_adapter
from smd.decoders.registry import DECODER_NAMES


def test_every_decoder_has_a_key_and_pickles():
    decoders = pickle.loads(pickle.dumps(smd.sinter_decoders()))
    assert list(decoders) == [f"smd-{name}" for name in (*DECODER_NAMES, "general_fast")]


def test_real_workers_agree_with_sinters_own_matching():
    stats = sinter.collect(
        num_workers=2,
        tasks=[sinter.Task(circuit=noisy_circuit())],
        decoders=["smd-matching", "pymatching"],
        custom_decoders=smd.sinter_decoders(),
        max_shots=20_000,
    )
    ours, theirs = (one.errors for one in stats)
    assert [one.shots for one in stats] == [20_000, 20_000]
    assert ours > 500
    assert abs(ours - theirs) < 6 * (ours + theirs) ** 0.5


def test_strided_rows_and_zero_padding():
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D1 L8")
    compiled = smd.sinter_decoders()["smd-matching"].compile_decoder_for_dem(dem=dem)
    rows = np.array([[1, 9], [2, 9], [3, 9]], np.uint8)[:, :1]
    predictions = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=rows)
    assert predictions.tolist() == [[1, 0], [0, 1], [1, 1]]


def test_options_reach_the_decoders_that_take_them(monkeypatch):
    register_scripted_decoder(monkeypatch)
    monkeypatch.setattr(sinter_adapter, "DECODER_NAMES", ("matching", "scripted"))
    dem = noisy_circuit().detector_error_model()
    decoders = smd.sinter_decoders(give_up=True)
    decoders["smd-matching"].compile_decoder_for_dem(dem=dem)
    scripted = decoders["smd-scripted"].compile_decoder_for_dem(dem=dem).decoder
    assert scripted.threads == 1
    assert scripted.decode_detailed(np.zeros((1, 24))).gave_up.all()
    with pytest.raises(ValueError, match="option 'chekpoint'"):
        smd.sinter_decoders(chekpoint="best.safetensors")


def test_sinter_counts_the_least_sure_shots_as_discards():
    stats = sinter.collect(
        num_workers=1,
        tasks=[sinter.Task(circuit=noisy_circuit(p=0.005))],
        decoders=["smd-neural", "smd-matching"],
        custom_decoders=smd.sinter_decoders(discard_above=0.02),
        max_shots=10_000,
    )
    matching, neural = sorted(stats, key=lambda one: one.decoder)
    assert matching.discards == 0
    assert 200 < neural.discards < 5000
    assert neural.errors < matching.errors / 3


@pytest.mark.parametrize(("limit", "discards"), [(0.3, [0, 1]), (0.5, [0, 0]), (0, [1, 1])])
def test_tesseract_discards_by_its_gap(limit, discards):
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.06) D0")
    decoder = smd.sinter_decoders(discard_above=limit)["smd-tesseract"]
    answers = decoder.compile_decoder_for_dem(dem=dem).decode_shots_bit_packed(
        bit_packed_detection_event_data=np.array([[0], [1]], np.uint8)
    )
    assert answers.T.tolist() == [[0, 1], discards]


def test_giving_up_is_a_discard_or_else_a_warning(monkeypatch):
    register_scripted_decoder(monkeypatch)
    monkeypatch.setattr(sinter_adapter, "DECODER_NAMES", ("scripted",))

    def decode(**options):
        decoder = smd.sinter_decoders(give_up=True, **options)["smd-scripted"]
        compiled = decoder.compile_decoder_for_dem(dem=noisy_circuit().detector_error_model())
        rows = np.zeros((1, 3), np.uint8)
        return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=rows).tolist()

    assert decode(discard_above=1) == [[0, 1]]
    with pytest.warns(UserWarning, match="discard_above=1"):
        assert decode() == [[0]]
    with pytest.raises(ValueError, match="from 0 to 1"):
        decode(discard_above=5)
