"""Programs written against release 0.1 keep working. Add to this file, but never take from it."""

import pickle
import subprocess
import sys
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
HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
FORMATS = ["01", "b8", "r8", "ptb64", "hits", "dets"]
OPTIONS = {
    "neural": dict(checkpoint="si1000_d3_Z", device="cpu", backend="auto", threads=2),
    "cascade": dict(doubt=4.0, checkpoint=["si1000_d3_Z"], network=True),
    "matching": {},
    "correlated": {},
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
# The training keys that each choice of groups brings, beside those of EVERY_RUN.
GROUP_KEYS = {
    "experiment=si1000": "data.code data.noise data.rounds data.p data.validation_rounds",
    "experiment=uniform": "data.code data.noise data.rounds data.p data.validation_p",
    "experiment=depolarizing": "data.code data.noise data.rounds data.p data.validation_p",
    "experiment=sycamore": "data.root data.patch data.split finetune.epochs finetune.lr_scale "
    "finetune.held_out finetune.patience finetune.max_time",
    "model=default optimizer=muon trainer=default": "optimizer.matrix_lr",
    "model=paper optimizer=lion trainer=gpu": "",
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
CHECKPOINTS = [
    *(f"depolarizing_d{distance}" for distance in (3, 5, 7, 9, 11)),
    *(f"si1000_d{distance}_{basis}" for distance in (3, 5, 7) for basis in "XZ"),
    *(f"uniform_d{distance}_{basis}" for distance in (3, 5) for basis in "XZ"),
]
DEVICE_CHECKPOINTS = ["d3_X_3_5", "d3_X_5_3", "d3_X_5_7", "d3_Z_3_5", "d5_X_5_5", "d5_Z_5_5"]


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def memory():
    circuit = smd.memory_circuit(distance=3, rounds=6, p=0.002)
    shots, flips = circuit.compile_detector_sampler(seed=0).sample(64, separate_observables=True)
    return circuit, circuit.detector_error_model(), shots, flips


def run(line):
    assert main(line.split()) == 0, line


def test_the_package_and_a_users_own_decoder(memory):
    class NeverFlips(smd.Decoder):
        def _decode_packed(self, shots):
            zeros = np.zeros((len(shots), self.num_observables), np.uint8)
            return smd.Decoded(predictions=zeros, gave_up=zeros[:, 0] > 0, probabilities=None)

    _, dem, shots, _ = memory
    assert not NeverFlips(dem).decode_batch(shots).any()
    assert smd.__version__


@pytest.mark.parametrize("name", OPTIONS)
def test_each_decoder_with_its_options(name, memory):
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


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_each_checkpoints_name(name):
    noise, distance, basis = [*name.split("_"), "Z"][:3]
    p = 0.1 if noise == "depolarizing" else 0.003
    circuit = smd.memory_circuit(distance=int(distance[1:]), noise=noise, p=p, basis=basis)
    shots, flips = circuit.compile_detector_sampler(seed=0).sample(300, separate_observables=True)
    decoder = smd.make_decoder("neural", circuit.detector_error_model(), checkpoint=name)
    assert (decoder.decode_batch(shots) != flips).sum() < 0.7 * flips.sum()


def test_the_list_of_checkpoints(capsys):
    run("checkpoints")
    listed = set(capsys.readouterr().out.split())
    assert listed >= {*CHECKPOINTS, *(f"sycamore_{name}" for name in DEVICE_CHECKPOINTS)}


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


@pytest.mark.parametrize("budget", ["cpu", "paper"])
@pytest.mark.parametrize("groups", GROUP_KEYS)
def test_each_config_group_has_its_keys(groups, budget):
    # Hydra refuses to override a key that does not exist.
    keys = [f"{key}=1" for key in GROUP_KEYS[groups].split()]
    with initialize_config_module("smd.configs", version_base="1.3"):
        overrides = [*groups.split(), f"budget={budget}", *EVERY_RUN.split(), *keys]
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
