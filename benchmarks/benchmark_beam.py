"""The beam search beside ldpc's BP-OSD, on one thread and on the same shots.

The problem is the [[144,12,12]] code, 12 rounds of uniform circuit noise, Z detectors alone.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
from ldpc import BpOsdDecoder
from numpy.typing import NDArray
from scipy import sparse

import smd
from smd.analysis.statistics.intervals import paired_ratio_interval, wilson_interval
from smd.data.bits import Bits
from smd.decoders.beam.settings import PRESETS
from smd.graph.error_model import ErrorModel


class Gross:
    def __init__(self, p: float, shots: int, seed: int) -> None:
        circuit = smd.memory_circuit(
            code="bicycle", qubits=144, rounds=12, noise="uniform", p=p, detectors="xz"
        )
        self.dem = circuit.detector_error_model()
        self.model = ErrorModel.from_dem(self.dem)
        sampler = circuit.compile_detector_sampler(seed=seed)
        events, self.flips = sampler.sample(shots, separate_observables=True)
        self.shots = events.view(np.uint8)
        print(f"p={p}, a {self.model.num_detectors} × {self.model.num_errors} check matrix")

    def bposd(self, scaling: float) -> Callable[[Bits], Bits]:
        return BpOsdDecoder(
            sparse.csr_matrix(self.model.detectors.T),
            error_channel=self.model.probabilities.tolist(),
            max_iter=30,
            bp_method="minimum_sum",
            ms_scaling_factor=scaling,
            osd_method="osd_cs",
            osd_order=10,
        ).decode


def milliseconds(decode: Callable[[Bits], object], shots: Bits) -> float:
    start = time.process_time()
    decode(shots)
    return 1e3 * (time.process_time() - start)


def speed(options: argparse.Namespace) -> None:
    gross = Gross(options.p or 0.001, options.shots or 4000, options.seed)
    beams = {
        name: smd.make_decoder("beam", gross.dem, preset=name, bare=True)
        for name in options.presets
    }
    decoders = {
        "bposd": gross.bposd(options.peer_scaling),
        **{name: beam.decode for name, beam in beams.items()},
    }
    times: dict[str, list[float]] = {name: [] for name in decoders}
    # Taking turns exposes every decoder to the same changes in the machine's load.
    for start in range(0, len(gross.shots), 100):
        for name, decode in decoders.items():
            times[name] += [milliseconds(decode, shot) for shot in gross.shots[start : start + 100]]
    peer_mean, peer_tail = np.mean(times["bposd"]), np.percentile(times["bposd"], 99.9)
    print(f"CPU ms a shot over {len(gross.shots)} shots, and the speed-up over BP-OSD")
    for name, taken in times.items():
        mean, tail = np.mean(taken), np.percentile(taken, 99.9)
        line = f"{name:22} alone: mean {mean:6.2f} ({peer_mean / mean:3.0f}×), "
        line += f"99.9th percentile {tail:6.1f} ({peer_tail / tail:3.0f}×)"
        if name in beams:
            batch = milliseconds(beams[name].decode_batch, gross.shots) / len(gross.shots)
            line += f"; in a batch: {batch:.2f} ({peer_mean / batch:.0f}×)"
        print(line)


def accuracy(options: argparse.Namespace) -> None:
    gross = Gross(options.p or 0.004, options.shots or 2500, options.seed)
    print("Failures with 95% intervals. A shot that a search gives up on is a failure.")
    failed: list[NDArray[np.bool_]] = []
    for name in options.presets:
        start = time.process_time()
        decoded = smd.make_decoder("beam", gross.dem, preset=name, bare=True).decode_detailed(
            gross.shots
        )
        cost = 1e3 * (time.process_time() - start) / len(gross.shots)
        failed.append((decoded.predictions != gross.flips).any(axis=1) | decoded.gave_up)
        line = (
            f"{name:22} {_rate(failed[-1])}, {decoded.gave_up.sum()} gave up, {cost:.1f} ms a shot"
        )
        if len(failed) > 1:
            line += f"; to the one above: {_ratio(failed[-1], failed[-2])}"
        print(line, flush=True)
    count = options.peer_shots
    decode = gross.bposd(options.peer_scaling)
    errors = np.array([decode(shot) for shot in gross.shots[:count]], dtype=np.uint8)
    lost = (errors @ gross.model.observables % 2 != gross.flips[:count]).any(axis=1)
    print(f"{'bposd':22} {_rate(lost)}")
    ours = failed[0][:count]
    print(f"{options.presets[0]:22} {_rate(ours)}; to the one above: {_ratio(ours, lost)}")


def _rate(failed: NDArray[np.bool_]) -> str:
    low, high = wilson_interval(int(failed.sum()), len(failed))
    return f"{failed.sum()} of {len(failed)} ({low:.2%} to {high:.2%})"


def _ratio(failed: NDArray[np.bool_], reference: NDArray[np.bool_]) -> str:
    counts = (int(lost.sum()) for lost in (failed, reference, failed & reference))
    return "{:.2f} to {:.2f}".format(*paired_ratio_interval(*counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("speed", "accuracy"))
    parser.add_argument("--p", type=float, help="default: 0.001 for speed, 0.004 for accuracy")
    parser.add_argument("--shots", type=int, help="default: 4000 for speed, 2500 for accuracy")
    parser.add_argument("--peer_shots", type=int, default=400, help="BP-OSD's, for accuracy")
    parser.add_argument("--peer_scaling", type=float, default=1.0, help="of its min-sum messages")
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=list(PRESETS))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    (speed if options.what == "speed" else accuracy)(options)


if __name__ == "__main__":
    main()
