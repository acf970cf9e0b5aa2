"""Times the neural decoder on one thread: beside its peers, on large models, and streaming.

python benchmarks/benchmark_neural.py [peers] [distance] [rounds] [stream] [mamba]
"""

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import beliefmatching
import numpy as np
import stim
from reference_tesseract import reference_decoder

import smd

DISTANCES = (3, 5, 7)
PEER_SHOTS = 10


def setting(distance: int, rounds: int, shots: int) -> tuple[stim.DetectorErrorModel, np.ndarray]:
    circuit = smd.memory_circuit(distance=distance, rounds=rounds, p=0.0015)
    events = circuit.compile_detector_sampler(seed=0).sample(shots)
    return circuit.detector_error_model(decompose_errors=True), events


def microseconds(work: Callable[[np.ndarray], object], events: np.ndarray) -> float:
    """CPU time for each shot."""
    began = time.process_time()
    work(events)
    return (time.process_time() - began) / len(events) * 1e6


def one_by_one(decoder: Any) -> Callable[[np.ndarray], object]:
    return lambda events: [decoder.decode(shot) for shot in events]


def peers() -> None:
    print("| d | µs a shot | alone ÷ in a batch | matching | correlated | belief | Tesseract |")
    for distance in DISTANCES:
        dem, events = setting(distance, 120, 2000)
        neural = smd.make_decoder("neural", dem)
        ours = microseconds(neural.decode_batch, events)
        others = [
            microseconds(one_by_one(neural), events),
            microseconds(smd.make_decoder("matching", dem).decode_batch, events),
            microseconds(smd.make_decoder("correlated", dem).decode_batch, events),
            microseconds(one_by_one(beliefmatching.BeliefMatching(dem)), events[:PEER_SHOTS]),
            microseconds(one_by_one(reference_decoder(dem, "short_beam")), events[:PEER_SHOTS]),
        ]
        cells = " | ".join(f"{other / ours:,.2f}" for other in others)
        print(f"| {distance} | {ours:.0f} | {cells} |", flush=True)


def distance() -> None:
    print("| d | seconds to build | µs a defect | ÷ that at d=7 | ÷ matching's |")
    first = 0.0
    for size in (7, 11, 15, 21):
        dem, events = setting(size, size, 3_000_000 // size**3)
        began = time.process_time()
        neural = smd.make_decoder("neural", dem)
        built = time.process_time() - began
        ours = microseconds(neural.decode_batch, events)
        theirs = microseconds(smd.make_decoder("matching", dem).decode_batch, events)
        each = ours * len(events) / events.sum()
        first = first or each
        print(f"| {size} | {built:.1f} | {each:.1f} | {each / first:.1f} | {ours / theirs:.1f} |")


def mamba() -> None:
    print("| checkpoint | µs a shot | alone ÷ in a batch | torch, fused kernels | plain torch |")
    for name, noise, size, p in (
        ("paper_depolarizing_d5", "depolarizing", 5, 0.1),
        ("paper_uniform_d3_Z", "uniform", 3, 0.003),
    ):
        circuit = smd.memory_circuit(distance=size, noise=noise, p=p)
        dem = circuit.detector_error_model(approximate_disjoint_errors=True)
        events = circuit.compile_detector_sampler(seed=0).sample(20_000)
        compiled, *others = (
            smd.make_decoder("neural", dem, checkpoint=name, backend=backend)
            for backend in ("auto", "cpu", "torch")
        )
        ours = microseconds(compiled.decode_batch, events)
        works = one_by_one(compiled), *(other.decode_batch for other in others)
        cells = " | ".join(f"{microseconds(work, events) / ours:.1f}" for work in works)
        print(f"| `{name}` | {ours:.0f} | {cells} |")


def long_run(length: int) -> str:
    dem, events = setting(5, length, max(2, 200_000 // length))
    decoder, defects = smd.make_decoder("neural", dem), events.sum() / len(events)
    each = microseconds(decoder.decode_batch, events) / defects
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"| {length:,} | {defects:,.0f} | {each:.2f} | {peak:.0f} |"


def rounds() -> None:
    print("| rounds | defects a shot | µs a defect | peak MB of the process |")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        print(*fresh.map(long_run, (100, 1000, 10_000, 100_000)), sep="\n")


def stream() -> None:
    print("| d | rounds | µs a round | µs from the last round to the answer | answers changed |")
    for distance, length in (*((distance, 120) for distance in DISTANCES), (5, 10_000)):
        dem, events = setting(distance, length, 40_000 // length)
        decoder: Any = smd.make_decoder("neural", dem)
        running = delay = changed = 0.0
        for shot, whole in zip(events, decoder.decode_batch(events), strict=True):
            rounds, began = decoder.stream(), time.process_time()
            while rounds.rounds_left > 1:
                rounds.push(shot[rounds.next_detectors])
            last = time.process_time()
            rounds.push(shot[rounds.next_detectors])
            changed += (rounds.predict() != whole).any()
            running, delay = running + last - began, delay + time.process_time() - last
        scale = 1e6 / len(events)
        times = f"{running * scale / length:.1f} | {delay * scale:.0f}"
        print(f"| {distance} | {length:,} | {times} | {changed:.0f} of {len(events)} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, distance, rounds, stream, mamba)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for name in parser.parse_args().parts:
        parts[name]()
