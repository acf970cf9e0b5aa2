"""Small device folders, editors' spellings of a text, and a decoder with scripted behaviour."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import stim

import smd
from smd.cli.main import main
from smd.data.bits import unpack
from smd.decoders import registry

SPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "unmarked utf16": lambda text: text.encode("utf-16-be"),
    "comments": lambda text: ("# é\n" + text.replace("\n", "  # note\n", 1)).encode("latin-1"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
}


def noisy_circuit(rounds=3, p=0.01):
    return smd.memory_circuit(distance=3, rounds=rounds, noise="uniform", p=p)


def run_smd(capsys, *arguments):
    """The exit code, stdout and stderr of a command."""
    code = main(list(map(str, arguments)))
    return code, *capsys.readouterr()


def assert_refused(capsys, cause, *arguments):
    code, output, errors = run_smd(capsys, *arguments)
    assert (code, output, errors.count("\n")) == (1, "", 1)
    assert cause in errors


def write_shots(path, rows, shot_format=None):
    stim.write_shot_data_file(
        data=np.asarray(rows, bool),
        path=str(path),
        format=shot_format or path.suffix[1:],
        num_measurements=np.shape(rows)[1],
    )


def device_circuit(distance, rounds, p, basis, patch):
    """A memory whose detectors lie as on Google's chips: by row and column, turned by 45°."""
    row, column = map(int, patch.split("_"))
    plain = smd.memory_circuit(distance=distance, rounds=rounds, noise="uniform", p=p, basis=basis)
    circuit = stim.Circuit()
    for step in plain.flattened():
        if step.name == "DETECTOR":
            x, y, t = step.gate_args_copy()[:3]
            place = [row + (x + y) / 2 - distance, column + (x - y) / 2, t]
            step = stim.CircuitInstruction("DETECTOR", step.targets_copy(), place)
        circuit.append(step)
    return circuit


def write_sycamore_folder(root, rounds=3, shots=400, basis="Z", distance=3, patch="3_5"):
    """Its one published decoder is wrong on the even shots, and on shot 1."""
    folder = root / f"surface_code_b{basis}_d{distance}_r{rounds:02}_center_{patch}"
    folder.mkdir(parents=True)
    for name, p in ("circuit_detector_error_model", 0.002), ("pij_from_even_for_odd", 0.01):
        circuit = device_circuit(distance, rounds, p, basis, patch)
        circuit.detector_error_model(decompose_errors=True).to_file(folder / f"{name}.dem")
    sampler = circuit.compile_detector_sampler(seed=100 * rounds + int(patch))
    events, flips = sampler.sample(shots, separate_observables=True)
    wrong = (np.arange(shots) % 2 == 0) | (np.arange(shots) == 1)
    write_shots(folder / "detection_events.b8", events)
    write_shots(folder / "obs_flips_actual.01", flips)
    write_shots(folder / "obs_flips_predicted_by_pymatching.01", flips ^ wrong[:, None])
    return folder, events, flips


def write_willow_folder(root, basis, rounds, shots=400):
    folder = root / "d3_at_q4_5" / basis / f"r{rounds:02}"
    (folder / "decoding_results" / "oracle").mkdir(parents=True)
    circuit = device_circuit(3, rounds, 0.003, basis, "4_5")
    circuit.to_file(folder / "circuit_noisy_si1000.stim")
    sampler = circuit.compile_detector_sampler(seed=rounds)
    events, flips = sampler.sample(shots, separate_observables=True)
    write_shots(folder / "detection_events.b8", events)
    write_shots(folder / "obs_flips_actual.b8", flips)
    write_shots(folder / "decoding_results" / "oracle" / "obs_flips_predicted.b8", flips)
    qubits = [[4 + u + v, 5 + u - v] for u in (-1, 0, 1) for v in (-1, 0, 1)]
    facts = {"basis": basis, "rounds": rounds, "distance": 3, "data_qubit_coords": qubits}
    (folder / "metadata.json").write_text(json.dumps(facts))
    return folder, events, flips


class ScriptedDecoder(smd.Decoder):
    """Matching, less sure the more defects it sees. Its checkpoint is `seen_shots` as JSON."""

    has_probabilities = True

    def __init__(self, dem, *, checkpoint=None, give_up=False, threads=0):
        super().__init__(dem)
        self.threads, self._give_up = threads, give_up
        self._matching = smd.make_decoder("matching", dem)
        self._coordinates = np.array([*dem.get_detector_coordinates().values()])
        self.checkpoints = (str(checkpoint),) if checkpoint else ()
        self.seen_shots = json.loads(Path(checkpoint).read_text()) if checkpoint else ()

    def _decode_packed(self, shots):
        predictions = self._matching.decode_batch(shots, bit_packed_shots=True)
        defects = unpack(shots, self.num_detectors).sum(axis=1, keepdims=True)
        risks = 0.4 * np.minimum(1, 0.03 + defects / 10) ** 2
        gave_up = np.full(len(shots), self._give_up)
        return smd.Decoded(predictions, gave_up, abs(predictions - risks))

    def explain(self, shot):
        detectors = np.flatnonzero(shot)
        pairs = np.arange(len(detectors) // 2 * 2).reshape(-1, 2)
        return SimpleNamespace(
            detectors=detectors,
            coordinates=self._coordinates[detectors],
            flip_shares=np.linspace(0, 1, len(detectors))[:, None],
            pairs=pairs,
            pair_probabilities=np.full(len(pairs), 0.8),
        )


def register_scripted_decoder(monkeypatch):
    monkeypatch.setitem(sys.modules, "smd.decoders.scripted", sys.modules[__name__])
    monkeypatch.setitem(registry._CLASSES, "scripted", "scripted:ScriptedDecoder")
