"""The time and memory to build a decoder and decode one shot, beside PyMatching's. For Linux.

python benchmarks/benchmark_setup.py DISTANCE ROUNDS [DECODER ...]
"""

import multiprocessing
import resource
import sys
import time

import pymatching

import smd
from smd.decoders.registry import decoder_class


def measure(name: str, distance: int, rounds: int) -> None:
    circuit = smd.memory_circuit(distance=distance, rounds=rounds, noise="si1000", p=0.0015)
    dem = circuit.detector_error_model(decompose_errors=True)
    shot = circuit.compile_detector_sampler(seed=1).sample(1)
    if name != "pymatching":
        decoder_class(name)  # Imports are not part of the set-up.
    memory, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    if name == "pymatching":
        peer = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
        peer.decode_batch(shot, enable_correlations=True)
    else:
        smd.make_decoder(name, dem).decode_batch(shot)
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory) / 1024
    print(f"{name}: {time.process_time() - start:.2f} s, {megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    for name in sys.argv[3:] or ["pymatching", "correlated", "neural", "cascade", "tesseract"]:
        # A process of its own, because a peak of memory cannot be reset.
        process = multiprocessing.Process(target=measure, args=(name, *map(int, sys.argv[1:3])))
        process.start()
        process.join()
