"""The paper's Table 9: microseconds a shot of its full-size model, under SI1000 at 120 rounds.

python benchmarks/benchmark_gpu_decoding.py [DEVICE SHOTS]

Its time does not depend on its weights, so they are untrained. Times are by the wall clock, from
packed detection events on the host to predictions there. The other decoders get one core.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scoring import sample

import smd
from smd.training.config.compose import compose_config
from smd.training.run.stages import train

ROUNDS, P, BATCH = 120, 0.001, 1024
_LONE_SHOTS = 20


def untrained(distance: int, folder: str) -> Path:
    sizes = "budget=paper", f"distance={distance}", f"data.rounds=[{ROUNDS}]", f"data.p=[{P}]"
    idle = "trainer.max_steps=0", "trainer.accelerator=cpu", "validation.shots=1"
    return train(compose_config([*sizes, *idle, f"output={folder}"]))


def microseconds(decoder: smd.Decoder, events: np.ndarray, calls: int = 1) -> str:
    """Of a second pass, as the first compiles kernels and builds tables."""
    for _ in range(2):
        began = time.perf_counter()
        for part in np.array_split(events, calls):
            decoder.decode_batch(part, bit_packed_shots=True)
    return f"{1e6 * (time.perf_counter() - began) / len(events):,.0f}"


def main() -> None:
    device, shots = sys.argv[1:] or ("cuda", str(2 * BATCH))
    warnings.simplefilter("ignore")
    print("| d | bf16 | float32 | bf16, one shot a call | `matching` | `cascade` |")
    for distance in 3, 5, 7:
        circuit = smd.memory_circuit(distance=distance, rounds=ROUNDS, p=P)
        dem = circuit.detector_error_model(decompose_errors=True)
        events = sample("table 9", circuit, int(shots))[0]
        with tempfile.TemporaryDirectory() as folder:
            options = {"checkpoint": untrained(distance, folder), "device": device}
            half, full = (
                smd.make_decoder("neural", dem, precision=precision, batch_size=BATCH, **options)
                for precision in ("bf16", "float32")
            )
        lone = events[:_LONE_SHOTS]
        cells = [microseconds(half, events), microseconds(full, events)]
        cells.append(microseconds(half, lone, len(lone)))
        cells += [
            microseconds(smd.make_decoder(one, dem), events) for one in ("matching", "cascade")
        ]
        print(f"| {distance} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
