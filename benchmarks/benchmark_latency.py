"""The latency of libsmd, from a C program, beside `beam` and `relay_bp` on the same shots.

    python benchmarks/benchmark_latency.py FOLDER

FOLDER holds `relay/` and `color/`. Times are CPU time on one core, in microseconds.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

import smd
from smd.data.bits import pack
from smd.decoders.beam._search import BeamSearch
from smd.decoders.beam.graph import Graph
from smd.decoders.beam.settings import PRESETS
from smd.decoders.osd.basis import OneBasis
from smd.graph.problem import Problem

# The circuit, its shots, and how many of them `beam` and `relay_bp` get.
CIRCUITS = [
    ("relay/gross_Z_p0.001", 20_000, 20_000, 1000),
    ("relay/gross_Z_p0.003", 10_000, 10_000, 200),
    ("color/superdense_d7_X_p0.001", 50_000, 50_000, 2000),
]


class Latencies(NamedTuple):
    whole: np.ndarray
    flips: np.ndarray
    last_round: np.ndarray
    streamed_flips: np.ndarray


def compiled(folder: Path) -> Path:
    library, program = smd.library_path().parent, folder / "latency"
    command = [
        "cc",
        "-std=c99",
        "-O2",
        "-Wall",
        "-Werror",
        str(Path(__file__).with_name("latency.c")),
    ]
    command += [f"-I{smd.include_path()}", f"-L{library}", "-lsmd", f"-Wl,-rpath,{library}"]
    subprocess.run([*command, "-o", program], check=True)
    return program


def latencies(
    program: Path, dem: stim.DetectorErrorModel, shots: np.ndarray, draws: int, *checkpoint: str
) -> Latencies:
    model, events = program.with_name("model.dem"), program.with_name("shots.b8")
    dem.to_file(model)
    pack(shots).tofile(events)
    command = [*map(str, (program, model, events, draws)), *checkpoint]
    lines = subprocess.check_output(command, text=True).splitlines()
    whole, streamed = np.split(np.loadtxt(lines, ndmin=2), [2 + dem.num_observables], axis=1)
    return Latencies(whole[:, 0], whole[:, 2:], streamed[:, 0], streamed[:, 1:])


def one_by_one(decode: Callable[[np.ndarray], tuple], shots: np.ndarray) -> tuple[np.ndarray, ...]:
    """The times, the flips, and where it gave up."""
    rows = []
    for shot in shots:
        start = time.thread_time()
        flips, gave_up, *_ = decode(shot[None])
        rows.append((1e6 * (time.thread_time() - start), flips[0], gave_up[0]))
    return tuple(map(np.array, zip(*rows, strict=True)))


def show(name: str, times: np.ndarray, is_wrong: np.ndarray) -> None:
    cells = (f"{one:,.0f}" for one in np.percentile(times, [50, 99, 99.9]))
    print("|", " | ".join([name, f"{len(times):,}", str(is_wrong.sum()), *cells]), "|", flush=True)


def compare(program: Path, path: Path, counts: list[int]) -> None:
    dem = stim.Circuit.from_file(path).detector_error_model()
    shots, flips, _ = dem.compile_sampler(seed=0).sample(counts[0])
    print(f"| **{path.stem}** |")
    for draws in 16, 4:
        ours = latencies(program, dem, shots, draws)
        show(f"libsmd, {draws} draws", ours.whole, (ours.flips != flips).any(axis=1))
        if draws == 16:
            assert np.array_equal(ours.flips, smd.make_decoder("osd", dem).decode_batch(shots))
            show(
                "its stream's last round",
                ours.last_round,
                (ours.streamed_flips != flips).any(axis=1),
            )
    ours = latencies(program, dem, shots, 16, "tanner")
    show("libsmd, with the network", ours.whole, (ours.flips != flips).any(axis=1))
    neural = smd.make_decoder("neural", dem, checkpoint="tanner", draws=16)
    assert np.array_equal(ours.flips, neural.decode_batch(shots))
    basis = OneBasis.of(Problem.from_dem(dem))
    assert basis is not None
    # The compiled search is called directly, so that Python costs it a few microseconds only.
    beam = BeamSearch(Graph.from_problem(basis.problem), PRESETS["beam8_230iters"])
    relay = smd.make_decoder("relay_bp", dem, stop_nconv=1)
    peers: dict[str, Callable[[np.ndarray], tuple]] = {
        "beam8_230iters": beam.decode,
        "relay_bp": lambda shot: tuple(vars(relay._decode_packed(shot)).values()),
    }
    for (name, decode), count in zip(peers.items(), counts[1:], strict=True):
        times, found, gave_up = one_by_one(decode, pack(shots[:count]) & basis.mask)
        show(name, times, (found != flips[:count]).any(axis=1) | gave_up)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print("| decoder | shots | logical errors | median | 99% | 99.9% |")
    with tempfile.TemporaryDirectory() as scratch:
        program = compiled(Path(scratch))
        for name, *counts in CIRCUITS:
            compare(program, folder / f"{name}.stim", counts)


if __name__ == "__main__":
    main()
