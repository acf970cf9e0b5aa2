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
    assert list(decoders) == [f"smd-{name}" for name in DECODER_NAMES]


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
