"""The names, options, flags and keys that the manual of a release gave keep working."""

import pickle
import pkgutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from evaluation_helpers import write_sycamore_folder
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

import smd
from smd.cli.main import main

ROOT = Path(__file__).parents[1]
NAMES = """
    make_decoder Decoder Decoded check_matrix_decoder sinter_decoders register_decoder soft_decoder
    memory_circuit evaluate train fit_error_model FitReport DeviceNoise sample_device leakage_priors
    nn.ShotDataset nn.Batch nn.load_model nn.Embedder nn.MambaLayer nn.GatedDense nn.Readout
    nn.DenseMamba nn.masked_mean nn.recur
"""
HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
FORMATS = ["01", "b8", "r8", "ptb64", "hits", "dets"]
OPTIONS = {
    "neural": dict(checkpoint="si1000_d3_Z", device="cpu", backend="auto", threads=2),
    "cascade": dict(doubt=4.0, checkpoint=["si1000_d3_Z"], network=True, threads=2),
    "matching": dict(resplit=True),
    "correlated": dict(resplit=True),
    "relay_bp": dict(gamma0=0.1, pre_iter=60, num_sets=6, set_max_iter=60, gamma_min=-0.24)
    | dict(gamma_max=0.66, stop_nconv=5, seed=0),
    "beam": dict(max_rounds=9, beam_width=8, initial_iters=30, iters_per_round=20, num_results=4),
    "maxsat": dict(solver="auto", max_conflicts=1000, max_nodes=100),
    "belief_matching": dict(max_iterations=10),
    "libra": dict(members=3, perturbation=0.1, seed=1),
    "bposd": dict(max_iterations=10, osd_order=2),
    "tesseract": dict(threads=2, beam=10, cost_beam=8.0, beam_climbing=True, queue_limit=10_000)
    | dict(orders=2, no_revisit=True, detector_penalty=0.0, at_most_two=False),
}
CHOICES = {
    "neural backend": "cpu torch",
    "beam preset": "beam8_230iters beam32_340iters beam64_640iters beam64_32res_640iters",
    "maxsat solver": "rc2 highs",
    "tesseract preset": "short_beam long_beam exact",
    "tesseract order_method": "index coordinate bfs",
}
RECORD_KEYS = """
    source distance p rounds decoder checkpoint shots failures gave_up error_per_shot error_low
    error_high error_per_cycle reference ratio ratio_low ratio_high seconds seed
"""
# The training keys that each choice of groups brings, beside those of EVERY_RUN.
GROUP_KEYS = {
    "experiment=si1000": "data.code data.noise data.rounds data.p data.validation_rounds",
    "experiment=uniform": "data.code data.noise data.rounds data.p data.validation_p",
    "experiment=depolarizing": "data.code data.noise data.rounds data.p data.validation_p",
    "experiment=sycamore": "data.root data.patch data.split finetune.epochs finetune.lr_scale "
    "finetune.held_out finetune.patience finetune.max_time",
    "model=default optimizer=muon trainer=default": "optimizer.matrix_lr",
    "experiment=sycamore budget=paper": "by_distance.d5.batch_size by_distance.d5.max_steps",
    "experiment=si1000 budget=small model=paper_small": "optimizer.momentum",
    "experiment=uniform budget=small": "by_distance.d3.max_steps by_distance.d3.prefixes",
    "experiment=general model=fast": "data.circuits data.validation_circuits",
    "model=mamba teacher=neural": "model.tables model.triage teacher.soft teacher.file",
    "budget=paper model=paper optimizer=lion trainer=gpu": "",
    "model=paper_large optimizer=adamw": "",
    "model=paper_dual teacher=beam": "teacher.decoder teacher.options teacher.soft teacher.file",
    "model=paper_mlp teacher=maxsat": "teacher.decoder teacher.options teacher.soft teacher.file",
    "teacher=tesseract logger=csv": "teacher.soft logger.name",
    "logger=wandb": "logger.project logger.name logger.offline",
    "hydra/launcher=slurm": "hydra.launcher.nodes hydra.launcher.tasks_per_node "
    "hydra.launcher.gpus_per_node hydra.launcher.cpus_per_task hydra.launcher.mem_gb "
    "hydra.launcher.timeout_min hydra.launcher.max_num_timeout",
}
EVERY_RUN = """
    circuit=null distance=3 basis=Z seed=1 output=run init=null resume=false threads=1 backend=auto
    data.batch_size=16 data.batch_defects=3000 data.easy_share=0.5 data.masking=0.0
    data.curriculum=[[0,3]] data.loop_repeats=6 data.workers=0
    validation.shots=50 validation.checks=1 validation.patience=3 validation.keep_all=true
    validation.save_seconds=60
    trainer.max_time=00:00:05:00 trainer.max_steps=2 trainer.accelerator=cpu trainer.devices=1
    trainer.num_nodes=1 trainer.precision=32-true trainer.gradient_clip_val=1.0
    optimizer.name=muon optimizer.lr=0.01 optimizer.weight_decay=0.01 optimizer.schedule=cosine
    optimizer.warmup_steps=1 optimizer.ema_decay=0.9 optimizer.length_cap=2.0
    model.width=16 model.layers=1 model.gate_width=16 model.features=relative model.embedder=linear
    model.pair_hops=2 model.scan=false model.both_directions=true model.expand=1 model.state=8
    model.conv=0 model.readout=pairing model.link_width=16 model.link_rounds=4 model.window=9
    model.dropout=0.0
"""
OWN_SHOTS = """
    shots=null flips=null measurements=null sweep=null shots_format=b8
    data.part_defects=500 data.count_draws=true data.temperature=1.0 data.prefixes=0
    specialise.general=true specialise.lr_scale=0.1 finetune.sites=true finetune.epochs=1
    finetune.lr_scale=0.4 finetune.held_out=0.2 finetune.patience=2 finetune.max_time=00:00:01:00
"""
FAMILY = (
    "{weight:1,code:surface,noise:uniform,distance:3,rounds:[2,3],p:[0.004,0.005],basis:Z,"
    "detectors:xyz,bias:0.5,pauli:Y,measure:2,gate:2,idle:2,uneven:0.3,reset:false,drift:2,"
    "burst:3,order:serial,longer:1}"
)
BRIEF = ["trainer.max_steps=2", "validation.shots=50", "validation.checks=1"]
CHECKPOINTS = [
    *("general", "general_fast", "general_mamba", "sycamore_sites"),
    *(f"depolarizing_d{distance}" for distance in (3, 5, 7, 9, 11)),
    *(f"si1000_d{distance}_{basis}" for distance in (3, 5, 7) for basis in "XZ"),
    *(f"uniform_d{distance}_{basis}" for distance in (3, 5) for basis in "XZ"),
    *(f"sycamore_d3_{patch}" for patch in ("X_3_5", "X_5_3", "X_5_7", "Z_3_5")),
    *(f"sycamore_d5_{basis}_5_5" for basis in "XZ"),
    *(f"paper_depolarizing_d{distance}" for distance in (3, 5, 7, 9, 11)),
    *(f"paper_{noise}_d{distance}_Z" for noise in ("uniform", "si1000") for distance in (3, 5)),
    *("paper_sycamore_d3_X_3_5", "paper_sycamore_d5_X_5_5"),
]
pytestmark = pytest.mark.filterwarnings("ignore:The result fails")


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def memory():
    circuit = smd.memory_circuit(distance=3, rounds=6, p=0.002)
    shots, flips = circuit.compile_detector_sampler(seed=0).sample(64, separate_observables=True)
    return circuit, circuit.detector_error_model(), shots, flips


@pytest.fixture(scope="module")
def device():
    """A circuit with a sweep bit, and its readings, sweep bits, detection events and flips."""
    circuit = stim.Circuit("CX sweep[0] 99") + smd.memory_circuit(distance=3, rounds=2, p=0.004)
    readings, sweep = circuit.compile_sampler(seed=0).sample(640), np.zeros((640, 1), bool)
    converter = circuit.compile_m2d_converter()
    shots = converter.convert(measurements=readings, sweep_bits=sweep, separate_observables=True)
    return circuit, readings, sweep, *shots


@pytest.fixture
def files(device):
    circuit, *arrays = device
    circuit.to_file("c.stim")
    circuit.detector_error_model().to_file("c.dem")
    named = dict(zip(("readings", "sweep", "events", "flips"), arrays, strict=True))
    for name, rows in (named | {"both": np.hstack(arrays[2:])}).items():
        stim.write_shot_data_file(data=rows, path=name, format="01", num_measurements=rows.shape[1])


def run(line):
    assert main(line.split()) == 0, line


def test_the_public_names_and_the_checkpoints(capsys):
    assert all(callable(pkgutil.resolve_name(f"smd.{name}")) for name in NAMES.split())
    run("checkpoints")
    assert set(capsys.readouterr().out.split()) >= set(CHECKPOINTS)


def test_a_users_own_decoder(memory):
    class NeverFlips(smd.Decoder):
        def _decode_packed(self, shots):
            zeros = np.zeros((len(shots), self.num_observables), np.uint8)
            return smd.Decoded(predictions=zeros, gave_up=zeros[:, 0] > 0, probabilities=None)

    _, dem, shots, _ = memory
    assert not NeverFlips(dem).decode_batch(shots).any()


@pytest.mark.parametrize("name", OPTIONS)
def test_each_decoder_with_its_options(name, memory):
    if name == "relay_bp":
        pytest.importorskip("relay_bp", reason="relay-bp has wheels for only some Pythons")
    _, dem, shots, flips = memory
    decoder = pickle.loads(pickle.dumps(smd.make_decoder(name=name, dem=dem, **OPTIONS[name])))
    assert isinstance(decoder, smd.Decoder)
    assert (decoder.num_detectors, decoder.num_observables) == (48, 1)
    packed = np.packbits(shots, axis=1, bitorder="little")
    answers = decoder.decode_batch(shots=packed, bit_packed_shots=True, bit_packed_predictions=True)
    assert (answers != flips).sum() < flips.sum()
    assert decoder.decode(shot=shots[0]) == answers[0]
    decoded = decoder.decode_detailed(shots=packed[:4], bit_packed_shots=True)
    assert (decoded.predictions.shape, decoded.gave_up.shape) == ((4, 1), (4,))
    if name in ("neural", "tesseract"):
        assert decoder.has_probabilities
        assert decoder.predict_proba(shots=packed[:4], bit_packed_shots=True).shape == (4, 1)
    assert isinstance(smd.sinter_decoders(**OPTIONS[name])[f"smd-{name}"], sinter.Decoder)


@pytest.mark.parametrize("option", CHOICES)
def test_each_named_choice(option, memory):
    _, dem, shots, flips = memory
    name, key = option.split()
    for choice in CHOICES[option].split():
        decoder = smd.make_decoder(name, dem, **{key: choice})
        assert (decoder.decode_batch(shots[:8]) != flips[:8]).sum() <= 2


def test_the_networks_own_methods(memory):
    _, dem, shots, _ = memory
    shot = shots[shots.sum(axis=1).argmax()]
    decoder = smd.make_decoder("neural", dem)
    explained, defects = decoder.explain(shot=shot), shot.sum()
    assert sorted(explained.detectors) == np.flatnonzero(shot).tolist()
    assert explained.coordinates.shape == (defects, 3)
    assert explained.flip_shares.shape == (defects, 1)
    assert explained.pairs.shape == (len(explained.pair_probabilities), 2)
    stream = decoder.stream()
    while stream.rounds_left:
        stream.push(events=shot[stream.next_detectors])
    assert stream.predict() == decoder.decode(shot) == (stream.predict_proba() > 0.5)
    assert decoder.seen_shots == ()


def test_the_searches_own_methods():
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D0 D1\nerror(0.3) D1")
    tesseract, maxsat = smd.make_decoder("tesseract", dem), smd.make_decoder("maxsat", dem)
    (solution,) = tesseract.solve_batch(shots=[[0, 1]], bit_packed_shots=False)
    assert solution.errors == dem[2:] and not solution.low_confidence
    assert solution.cost == pytest.approx(np.log(7 / 3))
    assert tesseract.logits(shots=[[0, 1]], bit_packed_shots=False, limit=1.0) == -1
    assert maxsat.to_wcnf(shot=[0, 1], three_sat=True).strip().endswith(" 0")
    assert 0 < maxsat.clause_density().hard < maxsat.clause_density().total
    for name in "beam", "maxsat":
        decoder = smd.check_matrix_decoder(name, check_matrix=HAMMING, priors=0.1, **OPTIONS[name])
        assert decoder.decode([0, 1, 0]).tolist() == [0, 1, 0, 0, 0, 0, 0]


def test_chromobius_and_the_searches_on_a_check_matrix():
    lines = [f"detector(0, 0, 0, {colour}) D{colour}" for colour in range(3)]
    dem = stim.DetectorErrorModel("\n".join([*lines, "error(0.1) D0 D1 D2 L0"]))
    assert smd.make_decoder("chromobius", dem).decode([1, 1, 1]).tolist() == [1]
    for name in "cascade", "tesseract":
        decoder = smd.check_matrix_decoder(name, [[1, 1, 0], [0, 1, 1]], priors=0.1)
        assert decoder.decode([1, 1]).tolist() == [0, 1, 0]


def test_the_cascades_probabilities_and_packed_stream(device):
    circuit, _, _, events, _ = device
    decoder = smd.make_decoder("cascade", circuit.detector_error_model())
    shot, stream = events[events.sum(axis=1).argmax()], decoder.stream()
    while stream.rounds_left:
        packed = np.packbits(shot[stream.next_detectors], bitorder="little")
        stream.push(events=packed, bit_packed=True)
    assert decoder.has_probabilities
    assert stream.predict() == (decoder.predict_proba(shots=[shot])[0] > 0.5)


def test_sinter_discards_above_a_chance(device):
    circuit, _, _, events, _ = device
    decoders = smd.sinter_decoders(discard_above=0.05)
    assert isinstance(decoders["smd-general_fast"], sinter.Decoder)
    compiled = decoders["smd-neural"].compile_decoder_for_dem(dem=circuit.detector_error_model())
    packed = np.packbits(events, axis=1, bitorder="little")
    answers = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
    assert 0 < answers[:, 1].sum() < 320


@pytest.mark.parametrize(
    ("name", "options"),
    [("neural", dict(checkpoint="general", threads=2)), ("tesseract", dict(beam=10, threads=2))],
)
def test_soft_readings(name, options, device, files, capsys):
    circuit, readings, sweep, _, flips = device
    chances = np.abs(readings - 0.001)
    soft = pickle.loads(pickle.dumps(smd.soft_decoder(name=name, circuit=circuit, **options)))
    answers = soft.decode_batch(chances=chances, sweep_bits=sweep, bit_packed_predictions=True)
    assert (answers != flips).sum() < flips.sum() and soft.num_measurements == readings.shape[1]
    assert soft.decode(chances=chances[0], sweep_bits=sweep[0]) == answers[0]
    assert not soft.decode_detailed(chances=chances[:9], sweep_bits=sweep[:9]).gave_up.any()
    np.save("chances.npy", chances)
    given = "--circuit c.stim --in chances.npy --sweep sweep --sweep_format 01"
    run(f"predict --decoder {name} {given}")
    run(f"predict --decoder {name} {given} --in_format npy")
    assert capsys.readouterr().out.count("\n") == 2 * 640


def test_fitting(device, files):
    circuit, readings, sweep, events, _ = device
    packed = np.packbits(events, axis=1, bitorder="little")
    with warnings.catch_warnings(action="ignore"):  # The shots are few.
        fitted = smd.fit_error_model(source=circuit, shots=packed, bit_packed_shots=True)
        again = smd.fit_error_model(circuit, measurements=readings, sweep_bits=sweep)
        raw = "--measurements readings --sweep sweep --sweep_format 01"
        run(f"fit --circuit c.stim {raw} --in_format 01 --out a.dem --pairs pairs.csv")
        run("fit --dem c.dem --in both --in_format 01 --in_includes_appended_observables --out b")
    assert fitted.approx_equals(again, atol=1e-9) and Path("pairs.csv").exists()
    for name in "a.dem", "b":
        assert stim.DetectorErrorModel.from_file(name).num_detectors == circuit.num_detectors


@pytest.mark.parametrize(
    "arguments",
    [
        dict(code="surface", distance=3, rounds=2, noise="si1000", basis="X", detectors="xz"),
        dict(code="color", distance=3, noise="uniform", basis="Z", detectors="xyz"),
        dict(code="toric", distance=3, noise="phenomenological"),
        dict(code="bicycle", qubits=72, noise="depolarizing"),
        dict(code="bicycle", polynomials=("1+x", "1+y"), torus=(3, 3), rounds=1),
        dict(code="hgp", check_matrices=(HAMMING, HAMMING), rounds=1),
        dict(code="css", check_matrices=(HAMMING, HAMMING), rounds=1),
    ],
    ids=lambda arguments: arguments["code"],
)
def test_circuits_from_python_and_the_shell(arguments):
    np.savetxt("h.txt", HAMMING, fmt="%d")
    flags = [
        f"--{key} {' '.join(map(str, value)) if isinstance(value, tuple) else value}"
        for key, value in arguments.items()
    ]
    run(f"circuit --p 0.001 --out c.stim {' '.join(flags)}".replace(str(HAMMING), "h.txt"))
    circuit = smd.memory_circuit(p=0.001, **arguments)
    assert stim.Circuit.from_file("c.stim").approx_equals(circuit, atol=1e-9)


@pytest.mark.parametrize("form", FORMATS)
def test_predict_and_count_mistakes(form, memory, capsys):
    circuit, dem, shots, flips = memory
    circuit.to_file("c.stim")
    dem.to_file("c.dem")
    for name, rows, counts in (
        ("in", shots, dict(num_detectors=48)),
        ("obs", flips, dict(num_observables=1)),
        ("both", np.hstack([shots, flips]), dict(num_detectors=48, num_observables=1)),
    ):
        stim.write_shot_data_file(data=rows, path=name, format=form, **counts)
    given = f"--in_format {form} --circuit c.stim"
    run(f"predict {given} --in in --out out --out_format {form} --enable_correlations")
    predicted = stim.read_shot_data_file(path="out", format=form, num_observables=1)
    labels = f"--obs_in obs --obs_in_format {form}"
    run(f"count_mistakes {given} --in in {labels} --enable_correlations --time --out count")
    assert Path("count").read_text() == f"{(predicted != flips).sum()} / 64\n"
    given = f"--in_format {form} --dem c.dem --in both --in_includes_appended_observables"
    for command in "predict", "count_mistakes":
        run(f"{command} {given} --decoder neural threads=1 --checkpoint si1000_d3_Z")
    assert capsys.readouterr().out.count("\n") == 65


def test_evaluate(memory, capsys):
    circuit, dem, _, _ = memory
    circuit.to_file("c.stim")
    dem.to_file("c.dem")
    sweep = "--distance 3 --rounds 3 --p 0.002 --basis Z --code surface --noise si1000"
    run(
        f"evaluate {sweep} --detectors xyz --decoder neural label=mine tesseract preset=exact "
        "--checkpoint si1000_d{distance}_{basis} --reference mine --seed 1 --max_shots 1e2 "
        "--max_failures 50 --workers 1 --csv a.csv --plot a.png"
    )
    stats = sinter.read_stats_from_csv_files("a.csv")
    assert [one.decoder for one in stats] == ["mine", "tesseract preset=exact"]
    keys = {"source", "d", "r", "p", "basis", "observables", "reference", "smd_format"}
    assert keys <= set(stats[0].json_metadata)
    run("evaluate --csv a.csv --report a.html")
    for source in "--circuit c.stim", "--dem c.dem":
        run(f"evaluate {source} --decoder matching --max_shots 10")
    folder, _, _ = write_sycamore_folder(Path("device"))
    for split in "even", "50/50", "80/20", "none":
        picks = f"--patch 3_5 --split {split} --allow_seen_shots"
        run(f"evaluate --data device {picks} --decoder matching --max_shots 10")
    run(f"count_mistakes --data {folder} --decoder matching")
    assert capsys.readouterr().out.endswith(" / 200\n")


def test_evaluate_from_python(device):
    mine = ("tesseract", {"beam": 5, "label": "mine"})
    limits = dict(max_shots=100, max_failures=50, rounds=2, reference="mine", seed=1, workers=1)
    outputs = dict(csv="a.csv", report=None, progress=False)
    rows = smd.evaluate(source={"c": device[0]}, decoders=[mine, "matching"], **limits, **outputs)
    assert [row["decoder"] for row in rows] == ["mine", "matching"]
    assert set(rows[0]) >= set(RECORD_KEYS.split()) and Path("a.csv").exists()


def test_evaluate_from_the_shell(files, capsys):
    matching = "evaluate --decoder matching --reference matching"
    run(f"{matching} --dem c.dem --shots events --flips flips --shots_format 01")
    run(f"{matching} --circuit c.stim --measurements readings --sweep sweep --shots_format 01")
    assert capsys.readouterr().out.count(" 640 ") == 2
    sweep = "--code unrotated --distance 3 5 --p 0.004 0.008 --max_shots 50"
    run(f"{matching} {sweep} --threshold_plot a.png")
    assert Path("a.png").exists()


def test_train_from_python(device):
    circuit, readings, sweep, events, flips = device
    overrides = [*BRIEF, "finetune.epochs=1"]
    for folder, arrays in (
        ("a", dict(shots=events, flips=flips)),
        ("b", dict(measurements=readings, sweep_bits=sweep)),
    ):
        path = smd.train(model=circuit, output=folder, overrides=overrides, **arrays)
        decoder = smd.make_decoder("neural", circuit.detector_error_model(), checkpoint=path)
        assert decoder.seen_shots


@pytest.mark.parametrize("groups", GROUP_KEYS)
def test_each_config_group_has_its_keys(groups):
    # Hydra refuses to override a key that does not exist.
    keys = [f"{key}=1" for key in GROUP_KEYS[groups].split()]
    with initialize_config_module("smd.configs", version_base="1.3"):
        overrides = [*groups.split(), *EVERY_RUN.split(), *OWN_SHOTS.split(), *keys]
        config = compose("train", overrides, return_hydra_config=True)
    assert all(OmegaConf.select(config, key) == 1 for key in GROUP_KEYS[groups].split())


def test_a_run_that_sets_every_key(memory, capsys):
    circuit, dem, shots, _ = memory
    data = "data.code=surface data.noise=si1000 data.rounds=[3,6] data.p=0.002"
    data += " data.validation_rounds=3 data.validation_p=0.002"
    teacher = "teacher=tesseract +teacher.options.preset=short_beam teacher.file=labels.db"
    run(f"train {EVERY_RUN} {data} {teacher}")
    run("train output=run resume=true trainer.max_steps=3")
    circuit.to_file("c.stim")
    run(f"train {EVERY_RUN} circuit=c.stim init=run/best.safetensors output=next")
    for name in "state.ckpt", "config.yaml", "step_*.safetensors", "logs/version_*/metrics.csv":
        assert list(Path("next").glob(name)), name
    decoder = smd.make_decoder("neural", dem, checkpoint=Path("next/best.safetensors"))
    assert decoder.decode_batch(shots).shape == (64, 1)
    run("bench distance=3 data.batch_size=8 model.layers=1 --device cpu --batches 1")
    assert "ms a step" in capsys.readouterr().out


def test_runs_on_ones_own_shots_and_on_a_mix(files):
    every = " ".join([*BRIEF, OWN_SHOTS])
    run(f"train {every} circuit=c.dem shots=events flips=flips shots_format=01 output=own")
    mix = f"data.families=[{FAMILY},{{weight:1,distance:5,rounds:2,dropped:1,p:0.003}}]"
    sizes = "data.circuits=2 data.validation_circuits=1 data.batch_defects=200"
    run(f"train experiment=general model=fast {every} {mix} {sizes} output=mix")
    assert len(list(Path().glob("*/best.safetensors"))) == 2


@pytest.mark.parametrize(
    "words",
    [
        ["-m", "smd", "--help"],
        [ROOT / "scripts/train.py", "--cfg", "job"],
        [ROOT / "scripts/evaluate_ensemble.py", "--help"],
    ],
    ids=["module", "train", "evaluate_ensemble"],
)
def test_the_scripts_start(words):
    assert subprocess.check_output([sys.executable, *words])
