"""The MaxSAT decoder's CPU time beside ldpc's BP-OSD, and its two solvers on their own."""

import argparse
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from ldpc import BpOsdDecoder
from scipy import sparse

import smd
from smd.data.bits import Bits
from smd.decoders.maxsat.formula import Encoding
from smd.decoders.maxsat.solvers import HighsSolver, Rc2Solver
from smd.graph.problem import Problem

CAPACITY = {"noise": "depolarizing", "detectors": "xz"}
COLOR_9: dict[str, Any] = {"code": "color", "distance": 9, "p": 0.05, **CAPACITY}
SOLVER_CASES: list[dict[str, Any]] = [
    COLOR_9,
    {"code": "toric", "distance": 9, "p": 0.15, **CAPACITY},
    {"code": "bicycle", "qubits": 144, "p": 0.06, **CAPACITY},
    {"code": "surface", "distance": 5, "p": 0.002, "detectors": "xz"},
    {"code": "surface", "distance": 5, "p": 0.002},
    {"code": "bicycle", "qubits": 72, "rounds": 3, "p": 0.001, "detectors": "xz"},
]


def timed(call: Callable[[Bits], Any], inputs: Iterable[Bits]) -> tuple[float, list[Any]]:
    start = time.process_time()
    answers = [call(item) for item in inputs]
    return 1e3 * (time.process_time() - start), answers


def beside_bposd(count: int) -> None:
    circuit = smd.memory_circuit(**COLOR_9)
    dem = circuit.detector_error_model()
    shots = circuit.compile_detector_sampler(seed=0).sample(count).view(np.uint8)
    problem = Problem.from_dem(dem)
    bposd = BpOsdDecoder(
        sparse.csr_matrix(problem.detectors.T),
        error_channel=problem.probabilities.tolist(),
        max_iter=30,
        bp_method="minimum_sum",
        osd_method="osd_cs",
        osd_order=10,
    )
    maxsat = smd.make_decoder("maxsat", dem)
    totals = np.zeros(3)
    # Taking turns exposes both decoders to the same changes in the machine's load.
    for part in np.array_split(shots, 10):
        turns = ((bposd.decode, part), (maxsat.decode_batch, [part]), (maxsat.decode, part))
        totals += [timed(call, inputs)[0] for call, inputs in turns]
    print(f"The Z half of the d=9 colour code at p=0.05, {count} shots")
    for name, total in zip(("bposd", "maxsat, batches", "maxsat, one shot"), totals, strict=True):
        print(f"  {name:17}{total / count:.3f} ms a shot ({total / totals[0]:.1f}×)")


def solvers_alone(case: dict[str, Any], count: int) -> None:
    circuit = smd.memory_circuit(**case)
    shots = circuit.compile_detector_sampler(seed=0).sample(count).view(np.uint8)
    encoding = Encoding(Problem.from_dem(circuit.detector_error_model()))
    nothing = np.zeros(len(encoding.weights), dtype=np.uint8)
    print(f"{case}: the heaviest check has {np.diff(encoding.checks.indptr).max()} errors")
    for solver in (
        Rc2Solver(encoding, max_conflicts=5000),
        HighsSolver(encoding, max_nodes=10_000),
    ):
        total, answers = timed(partial(solver.solve, guess=nothing, explains=False), shots)
        lost = sum(not proved for _, proved in answers)
        print(f"  {type(solver).__name__:12}{total / count:8.1f} ms a shot, {lost} gave up")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=10_000)
    parser.add_argument("--solver_shots", type=int, default=10)
    options = parser.parse_args()
    beside_bposd(options.shots)
    for case in SOLVER_CASES if options.solver_shots else ():
        solvers_alone(case, options.solver_shots)


if __name__ == "__main__":
    main()
