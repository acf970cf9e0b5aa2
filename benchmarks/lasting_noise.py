"""Shots of a surface code under noise with a memory: leakage, bursts and drift within a shot.

python benchmarks/lasting_noise.py FOLDER

Writes training and test shots, and the error model fitted to the first training shots.
"""

import sys
from pathlib import Path

import numpy as np
import stim
from numpy.typing import NDArray

import smd

CIRCUIT = smd.memory_circuit(distance=5, rounds=25, noise="si1000", p=0.001)
SHOTS = {"train": 800_000, "test": 100_000}
BATCH = 20_000
# Chances for each round. A leaked qubit suffers a random Pauli in every round.
LEAK, RETURN = 0.001, 0.2
BURST, BURST_RATE, BURST_DECAY = 0.01, 0.04, 0.7
# The rate of all qubits wanders about this one. Its log has a spread of 1.
DRIFT_RATE, DRIFT_MEMORY = 0.001, 0.95


def sample(rng: np.random.Generator) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    simulator = stim.FlipSimulator(
        batch_size=BATCH, num_qubits=CIRCUIT.num_qubits, seed=int(rng.integers(2**63))
    )
    shape = (CIRCUIT.num_qubits, BATCH)
    leaked, burst, drift = np.zeros(shape, np.bool_), np.zeros(BATCH), rng.normal(size=BATCH)
    for instruction in CIRCUIT.flattened():
        if stim.gate_data(instruction.name).produces_measurements:
            leaked = rng.random(shape, np.float32) < np.where(leaked, 1 - RETURN, LEAK)
            burst = BURST_DECAY * burst + BURST_RATE * (rng.random(BATCH) < BURST)
            drift = DRIFT_MEMORY * drift + rng.normal(0, np.sqrt(1 - DRIFT_MEMORY**2), BATCH)
            struck = leaked | (rng.random(shape, np.float32) < burst + DRIFT_RATE * np.exp(drift))
            for pauli in "XZ":
                simulator.broadcast_pauli_errors(pauli=pauli, mask=struck, p=0.5)
        simulator.do(instruction)
    _, _, _, events, flips = simulator.to_numpy(
        transpose=True, bit_packed=True, output_detector_flips=True, output_observable_flips=True
    )
    return events, flips


def write(folder: Path) -> None:
    folder.mkdir(parents=True)
    for seed, (name, count) in enumerate(SHOTS.items()):
        rng = np.random.default_rng(seed)
        batches = [sample(rng) for _ in range(count // BATCH)]
        events, flips = map(np.concatenate, zip(*batches, strict=True))
        events.tofile(folder / f"{name}_shots.b8")
        flips.tofile(folder / f"{name}_flips.b8")
        if name == "train":
            fired = np.unpackbits(events[:100_000], 1, CIRCUIT.num_detectors, bitorder="little")
            smd.fit_error_model(CIRCUIT.without_noise(), fired).to_file(folder / "model.dem")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
