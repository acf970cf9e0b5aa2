"""The cascade beside Tesseract on circuits that cannot be matched.

python benchmarks/benchmark_widening.py CIRCUIT.stim SHOTS [CIRCUIT.stim SHOTS ...]
"""

import sys
import time
from pathlib import Path

import stim

import smd


def compare(path: str, count: int) -> None:
    circuit = stim.Circuit.from_file(path)
    dem = circuit.detector_error_model()
    shots, flips = circuit.compile_detector_sampler(seed=7).sample(count, separate_observables=True)
    cells, answers = [Path(path).stem, f"{count:,} shots"], []
    for name in ("tesseract", "cascade"):
        decoder, start = smd.make_decoder(name, dem), time.process_time()
        answers.append(decoder.decode_batch(shots))
        milliseconds = 1e3 * (time.process_time() - start) / count
        cells.append(f"{name}: {(answers[-1] != flips).any(axis=1).sum()}, {milliseconds:.3f} ms")
    cells.append(f"they differ on {(answers[0] != answers[1]).any(axis=1).sum()}")
    print(" | ".join(cells), flush=True)


if __name__ == "__main__":
    for path, count in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        compare(path, int(count))
