"""Fine-tuning and scoring on a user's own shots."""

import re

import numpy as np
import pytest
import stim
from networks import memory

import smd
from smd.cli.main import main
from smd.data.model_files import dem_of
from smd.model.checkpoint import Checkpoint

BRIEF = ["trainer.max_steps=4", "finetune.epochs=1"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shots_of(circuit, count, seed=0):
    return circuit.compile_detector_sampler(seed=seed).sample(count, separate_observables=True)


def test_it_learns_what_the_model_lacks_and_says_so(capsys):
    circuit = memory(3, 6, 0.002)
    device = stim.Circuit(str(circuit).replace("TICK\n", "X_ERROR(0.01) 0 1\nTICK\n"))
    events, flips = shots_of(device, 10_000)
    path = smd.train(
        circuit, shots=events, flips=flips, output="run", overrides=["finetune.epochs=3"]
    )
    table = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines()}
    assert "1,000" in table["Failures"]
    assert int(table["neural"][1]) < min(int(table[one][1]) for one in ("correlated", "cascade"))
    dem, (events, flips) = dem_of(circuit), shots_of(device, 5000, seed=1)
    tuned, start, told = (
        smd.make_decoder("neural", model, checkpoint=weights)
        for model, weights in ((dem, path), (dem, "general"), (dem_of(device), "general"))
    )
    ours, worst, best = ((one.decode_batch(events) != flips).sum() for one in (tuned, start, told))
    assert best < 0.9 * worst and ours < (best + worst) / 2

    chances = tuned.predict_proba(events[:200])
    twin = smd.make_decoder("neural", dem, checkpoint=path, backend="torch")
    np.testing.assert_allclose(twin.predict_proba(events[:200]), chances, atol=0.01)
    longer = memory(3, 200, 0.0005)
    decoder, (shot,) = (
        smd.make_decoder("neural", dem_of(longer), checkpoint=path),
        shots_of(longer, 1)[0],
    )
    stream = decoder.stream()
    while stream.rounds_left:
        stream.push(shot[stream.next_detectors])
    np.testing.assert_allclose(stream.predict_proba(), decoder.predict_proba([shot])[0], atol=5e-3)
    with pytest.raises(ValueError, match="its own device"):
        smd.make_decoder("neural", dem_of(memory(5, 3)), checkpoint=path)


def test_noiseless_circuits_and_their_measurements_give_models_and_one_checkpoint():
    devices = [memory(3, rounds, 0.004) for rounds in (2, 4)]
    readings = [device.compile_sampler(seed=0).sample(3000) for device in devices]
    circuits = [device.without_noise() for device in devices]
    path = smd.train(circuits, measurements=readings, output="run", overrides=BRIEF)
    assert Checkpoint.load(path).architecture.sites == 8
    events, flips = shots_of(devices[1], 3000, seed=1)
    fitted = stim.DetectorErrorModel.from_file("run/model_2.dem")
    ours = smd.make_decoder("neural", fitted, checkpoint=path).decode_batch(events)
    matched = smd.make_decoder("matching", dem_of(devices[1])).decode_batch(events)
    assert (ours != flips).sum() < (matched != flips).sum()
    again = [*BRIEF, "resume=true"]
    assert smd.train(circuits, measurements=readings, output="run", overrides=again) == path
    with pytest.raises(ValueError, match="other settings for 'measurements"):
        others = [rows[::-1] for rows in readings]
        smd.train(circuits, measurements=others, output="run", overrides=again)


@pytest.mark.parametrize("ending", ["01", "b8", "r8", "ptb64", "hits", "dets"])
def test_files_in_each_format_are_scored(ending, capsys):
    circuit = memory(3, 3, 0.004)
    circuit.to_file("c.stim")
    events, flips = shots_of(circuit, 640)
    stim.write_shot_data_file(data=events, path=f"e.{ending}", format=ending, num_detectors=24)
    stim.write_shot_data_file(data=flips, path="f", format=ending, num_observables=1)
    files = f"--shots e.{ending} --flips f --shots_format {ending}"
    assert main(f"evaluate --circuit c.stim {files} --decoder matching".split()) == 0
    failures = (smd.make_decoder("matching", dem_of(circuit)).decode_batch(events) != flips).sum()
    assert f"matching 640 {failures} " in " ".join(capsys.readouterr().out.split())


def test_the_command_trains_and_its_shots_then_cannot_score_it(capsys):
    device = memory(3, 3, 0.004)
    device.without_noise().to_file("ideal.stim")
    for seed in (0, 1):
        device.compile_sampler(seed=seed).sample_write(1000, filepath=f"{seed}.b8", format="b8")
    assert main(["train", "circuit=ideal.stim", "measurements=0.b8", "output=run", *BRIEF]) == 0
    evaluate = ["evaluate", "--circuit", "ideal.stim", "--checkpoint", "run/best.safetensors"]
    assert main([*evaluate, "--measurements", "1.b8"]) != 0
    assert "has no noise. Add --dem" in capsys.readouterr().err
    evaluate += ["--dem", "run/model.dem", "--measurements"]
    assert main([*evaluate, "0.b8"]) != 0
    assert "trained on 1,000 of the shots" in capsys.readouterr().err
    assert main([*evaluate, "1.b8"]) == main([*evaluate, "0.b8", "--allow_seen_shots"]) == 0


def test_a_model_with_no_coordinates_trains_with_no_sites():
    dem = dem_of(memory(3, 3, 0.004)).flattened()
    dem = stim.DetectorErrorModel("\n".join(str(item) for item in dem if item.type == "error"))
    events, flips, _ = dem.compile_sampler(seed=0).sample(500)
    with pytest.warns(UserWarning, match="without them"):
        path = smd.train(dem, shots=events, flips=flips[:, 0], output="run", overrides=BRIEF)
    start = Checkpoint.load(path)
    assert (start.kind, start.architecture.sites) == ("pairs", 0)


EVENTS, FLIPS = np.zeros((300, 24), bool), np.zeros((300, 1), bool)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"shots": EVENTS}, "flips"),
        ({"flips": FLIPS}, "either shots"),
        ({"shots": EVENTS, "flips": FLIPS[:-1]}, "same shots"),
        ({"shots": EVENTS[:, :3], "flips": FLIPS}, r"shape \(shots, 24\)"),
        ({"shots": EVENTS[:50], "flips": FLIPS[:50]}, "at least 200"),
        ({"measurements": np.zeros((300, 33)), "flips": FLIPS}, "gives their flips"),
    ],
)
def test_bad_shots_are_refused_and_leave_nothing(arrays, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        smd.train(memory(3, 3), **arrays, output="run")
    assert not list(tmp_path.iterdir())


def test_a_run_does_not_resume_on_other_shots_or_flips(capsys):
    circuit = memory(3, 2, 0.004)
    circuit.to_file("c.stim")

    def run(events, flips, *words):
        for name, rows in ("shots", events), ("flips", flips):
            np.packbits(rows, axis=1, bitorder="little").tofile(f"{name}.b8")
        files = ["circuit=c.stim", "shots=shots.b8", "flips=flips.b8", "trainer.max_steps=1"]
        return main(["train", "output=run", *(words or files)]), capsys.readouterr().err

    events, flips = shots_of(circuit, 300)
    assert run(events, flips)[0] == 0
    more = "resume=true", "trainer.max_steps=2"
    for other in shots_of(circuit, 300, seed=1), (events, ~flips):
        code, errors = run(*other, *more)
        assert code and "not those that the run in run began with" in errors

    # As an earlier release wrote it.
    best = Checkpoint.load("run/best.safetensors")
    del best.provenance.recipes[-1]["shot_hashes"]
    best.save("run/best.safetensors")
    assert "not those" in run(*shots_of(circuit, 300, seed=1), *more)[1]
    assert run(events, flips, *more)[0] == 0


@pytest.mark.filterwarnings("ignore")
def test_the_fit_sees_a_slow_drift_in_the_order_of_the_shots(capsys):
    halves = [shots_of(memory(3, 6, p), 2000) for p in (0.002, 0.006)]
    events, flips = map(np.concatenate, zip(*halves, strict=True))
    circuit = memory(3, 6, 0.002).without_noise()
    smd.train(circuit, shots=events, flips=flips, output="run", overrides=BRIEF)
    printed = "".join(capsys.readouterr())
    assert int(re.search(r"Successive\s+shots\s+share\s+(\d+)%", printed)[1]) > 80
