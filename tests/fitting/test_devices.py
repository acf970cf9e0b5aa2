import pytest
from evaluation_helpers import device_circuit, run_smd, write_shots, write_willow_folder

from smd.analysis.evaluation.cases import DeviceCase
from smd.analysis.evaluation.results_file import read_results
from smd.data.devices import find_experiments

LEARNED = "libra_decoder_with_rl_optimized_prior"
PLAIN = "harmony_decoder_with_si1000_prior"


def write_noisier_device(root, rounds, shots=400):
    """Its shots have three times the noise of its circuit."""
    folder, events, _ = write_willow_folder(root, "Z", rounds, shots)
    device_circuit(3, rounds, 0.001, "Z", "4_5").to_file(folder / "circuit_noisy_si1000.stim")
    return folder, events


def firing_rate(dem):
    return dem.compile_sampler(seed=0).sample(5000)[0].mean()


def test_willow_is_decoded_with_a_fit_to_the_training_shots_alone(tmp_path):
    folder, events = write_noisier_device(tmp_path, 4, shots=4000)

    def model(*splits):
        return DeviceCase(*find_experiments(folder), splits=splits).dem()

    fitted = model("even")
    assert firing_rate(fitted) == pytest.approx(events.mean(), rel=0.05)
    assert firing_rate(model()) < events.mean() / 2
    events[1::2] = False
    write_shots(folder / "detection_events.b8", events)
    assert model("even") == fitted
    events[:1000] = False
    write_shots(folder / "detection_events.b8", events)
    assert model("even") != fitted


def test_the_shots_that_tuned_googles_prior_never_score_it(tmp_path, capsys):
    for rounds in 10, 13:
        results = write_noisier_device(tmp_path, rounds)[0] / "decoding_results"
        (results / "oracle").rename(results / LEARNED)
        (results / PLAIN).symlink_to(results / LEARNED)
    flags = ["evaluate", "--decoder", "matching", "--data", tmp_path]
    code, _, errors = run_smd(capsys, *flags, "--csv", tmp_path / "a.csv")
    assert code == 0 and "13-round shots, so they are left out" in errors
    assert {(one.setting.rounds, one.decoder) for one in read_results(tmp_path / "a.csv")} == {
        (10, name) for name in ("matching", "correlated", f"google_{PLAIN}", f"google_{LEARNED}")
    }
    code, output, errors = run_smd(capsys, *flags, "--rounds", 13)
    assert (code, errors) == (0, "")
    assert PLAIN in output and LEARNED not in output
