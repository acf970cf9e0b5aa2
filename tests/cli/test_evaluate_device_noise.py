import pytest
from evaluation_helpers import assert_refused, run_smd

import smd
from smd.analysis.evaluation.choices import named_case
from smd.analysis.evaluation.simulated_device import with_device_noise
from smd.noise.sampler import DeviceSampler

SWEEP = ["evaluate", "--distance", "3", "--p", "0.001", "--decoder", "matching"]


def test_device_noise_is_sampled_and_named_and_resumes(capsys, tmp_path):
    circuit, noise = (
        smd.memory_circuit(distance=3, rounds=3, p=0.001),
        smd.DeviceNoise(leakage=0.01),
    )
    options = {"max_shots": 5000, "reference": "matching", "csv": tmp_path / "rates.csv"}
    (plain,) = smd.evaluate(circuit, "matching", **options)
    (leaky,) = smd.evaluate(circuit, "matching", device_noise=noise, **options)
    shots, flips, _ = smd.sample_device(circuit, noise, 20_000, seed=0)
    with pytest.warns(UserWarning, match="Suspect leakage|explains held-out shots badly"):
        dem = smd.fit_error_model(circuit, shots)
    rate = (smd.make_decoder("matching", dem).decode_batch(shots) != flips).mean()
    assert 2 * plain["error_high"] < 0.9 * leaky["error_low"] < rate < 1.1 * leaky["error_high"]
    options |= {"device_noise": noise, "max_shots": 6000}
    (resumed,) = smd.evaluate(circuit, "matching", **options)
    (afresh,) = smd.evaluate(circuit, "matching", **options | {"csv": None})
    assert resumed["failures"] == afresh["failures"] > leaky["failures"]

    code, output, _ = run_smd(capsys, *SWEEP, "--max_shots", "100", "--device_noise", "drift=0.5")
    assert code == 0 and "with drift=0.5" in output


def test_device_noise_is_refused_where_it_cannot_act(capsys):
    noisy = [*SWEEP, "--device_noise"]
    assert_refused(capsys, "Choose from: leakage", *noisy, "leak=0.1")
    assert_refused(capsys, "a number", *noisy, "leakage")
    assert_refused(capsys, "independent errors", *noisy, "bursts=0.1", "--method", "splitting")
    dem = smd.memory_circuit(distance=3, rounds=2, p=0.001).detector_error_model()
    with pytest.raises(ValueError, match="Give a circuit"):
        smd.evaluate(dem, "matching", device_noise=smd.DeviceNoise(drift=1))


def test_leakage_flags_reach_the_decoders_that_take_priors():
    circuit = smd.memory_circuit(distance=3, rounds=3, p=0.001)
    ancillas = dict.fromkeys(range(9, 17), 0.05)
    blind, told = (
        smd.evaluate(
            circuit,
            ["cascade", "matching"],
            max_shots=4000,
            reference="matching",
            device_noise=smd.DeviceNoise(leakage=ancillas, leakage_flags=share),
        )
        for share in (0, 1)
    )
    assert told[0]["error_high"] < blind[0]["error_low"]
    assert told[1]["failures"] == blind[1]["failures"]


def test_each_block_of_flagged_shots_is_sampled_once(monkeypatch):
    seeds, sample = [], DeviceSampler.sample

    def recorded(self, shots, seed):
        seeds.append(seed)
        return sample(self, shots, seed)

    monkeypatch.setattr(DeviceSampler, "sample", recorded)
    circuit = smd.memory_circuit(distance=3, rounds=2, p=0.001)
    noise = smd.DeviceNoise(leakage=0.01, leakage_flags=0.5)
    (case,) = with_device_noise([named_case("circuit", circuit, seed=0)], noise)
    for start, stop in (0, 16), (16, 256), (2048, 5000):
        assert len(case.shots(start, stop)[0]) == case.priors(start, stop).shape[0] == stop - start
    assert len(seeds) == len(set(seeds)) == 4  # Three blocks, and the shots of the fit.
