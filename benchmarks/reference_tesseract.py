"""The tesseract_decoder package, for the benchmarks."""

import time
from dataclasses import dataclass

import numpy as np
import stim
from tesseract_decoder import tesseract, utils

# Beam, orders and beam climbing, from quick to slow. The last is the package's short-beam preset.
_LADDER = ((2, 1, False), (5, 1, False), (15, 1, False), (15, 2, False), (15, 16, True))
_MOST_DEARER = 0.01  # of the shots


@dataclass(frozen=True)
class PeerRun:
    setting: str
    seconds: float
    costs: np.ndarray  # inf where it gave up
    predictions: np.ndarray


def _run(dem: stim.DetectorErrorModel, shots: np.ndarray, rung: tuple, degree: int) -> PeerRun:
    beam, orders, climbing = rung
    peer = tesseract.TesseractConfig(
        dem=dem,
        det_beam=beam,
        beam_climbing=climbing,
        no_revisit_dets=True,
        pqlimit=200_000,
        det_orders=utils.build_det_orders(dem, orders, utils.DetOrder.DetIndex, 2384753),
        sparsify_errors=degree > 0,
        sparsify_base_degree=degree,
    ).compile_decoder()
    start = time.process_time()
    answers = [(peer.decode_to_errors(shot), peer.low_confidence_flag) for shot in shots]
    seconds = time.process_time() - start
    words = [f"beam {beam}", *[f"{orders} orders"] * (orders > 1), *["climbing"] * climbing]
    return PeerRun(
        ", ".join([*words, *["sparsify"] * (degree > 0)]),
        seconds,
        np.array([np.inf if lost else peer.cost_from_errors(errors) for errors, lost in answers]),
        np.array([peer.get_observables_from_errors(errors) for errors, _ in answers]),
    )


def fastest_equal_run(
    dem: stim.DetectorErrorModel, shots: np.ndarray, our_costs: np.ndarray, *, surface: bool
) -> PeerRun:
    """The quickest setting whose answer is dearer than ours in one shot, or 1% of them, at most."""
    for rung in _LADDER:
        runs = [_run(dem, shots, rung, degree) for degree in (2 if surface else 3, -1)]
        allowed = max(1, _MOST_DEARER * len(shots))
        equal = [run for run in runs if (run.costs > our_costs + 1e-3).sum() <= allowed]
        if equal:
            return min(equal, key=lambda run: run.seconds)
    return runs[-1]
