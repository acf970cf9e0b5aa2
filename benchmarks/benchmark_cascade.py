"""The cascade's failures beside Tesseract's, and its time beside correlated matching's.

    python benchmarks/benchmark_cascade.py

Prints a Markdown table for SI1000 surface-code memories. Times are CPU time on one thread.

The tesseract_decoder package is too slow for all of the shots. It gets those that any decoder but
plain matching fails, so its count is a lower bound on its failures, and the cascade's ratio to
it an upper bound. On long runs ours stands in for it.
"""

import argparse
import time

import numpy as np
import stim
from reference_tesseract import reference_decoder

import smd
from smd.analysis.statistics.intervals import paired_ratio_interval, wilson_interval
from smd.data.bits import Bits, unpack

SEED = 2024
SHOTS = {(5, 5): 200_000, (5, 120): 15_000, (7, 120): 20_000}
TURNS = 20  # Decoders take turns, so that other load on the machine slows all alike.


def reference_failures(
    dem: stim.DetectorErrorModel, shots: Bits, flips: Bits, suspects: np.ndarray
) -> np.ndarray:
    peer = reference_decoder(dem, "short_beam")
    failed = np.zeros(len(shots), dtype=np.bool_)
    for shot in np.flatnonzero(suspects):
        prediction = peer.decode(unpack(shots[shot], dem.num_detectors).view(np.bool_))
        failed[shot] = peer.low_confidence_flag or (prediction != flips[shot]).any()
    return failed


def describe(failed: np.ndarray, tesseract: np.ndarray) -> str:
    count, base = int(failed.sum()), int(tesseract.sum())
    low, high = (len(failed) * rate for rate in wilson_interval(count, len(failed)))
    least, most = paired_ratio_interval(count, base, int((failed & tesseract).sum()))
    ratio = f"{count / base:.2f} ({least:.2f}–{most:.2f})" if base else ""
    return f"{count} ({low:.0f}–{high:.0f}) | {ratio}"


def run_case(distance: int, rounds: int, count: int, p: float, doubts: list[float]) -> None:
    circuit = smd.memory_circuit(
        code="surface", distance=distance, rounds=rounds, noise="si1000", p=p, basis="Z"
    )
    dem = circuit.detector_error_model(decompose_errors=True)
    sampler = circuit.compile_detector_sampler(seed=SEED)
    shots, flips = sampler.sample(count, separate_observables=True, bit_packed=True)
    decoders = {name: smd.make_decoder(name, dem) for name in ("matching", "correlated")}
    decoders["neural"] = smd.make_decoder("neural", dem)
    for doubt in doubts:
        label = f"cascade, doubt={doubt:g}"
        decoders[label] = smd.make_decoder("cascade", dem, doubt=doubt)
        decoders[f"{label}, no network"] = smd.make_decoder(
            "cascade", dem, doubt=doubt, network=False
        )
    decoders["tesseract"] = smd.make_decoder("tesseract", dem)

    seconds = dict.fromkeys(decoders, 0.0)
    failed = {name: np.zeros(count, dtype=np.bool_) for name in decoders}
    for rows in np.array_split(np.arange(count), TURNS):
        for name, decoder in decoders.items():
            start = time.process_time()
            decoded = decoder.decode_detailed(shots[rows], bit_packed_shots=True)
            seconds[name] += time.process_time() - start
            failed[name][rows] = (decoded.predictions != flips[rows]).any(axis=1) | decoded.gave_up

    case = f"d={distance}, {rounds} rounds, {count:,} shots"
    for name in decoders:
        print(
            f"| {case} | {name} | {describe(failed[name], failed['tesseract'])} "
            f"| {seconds[name] / count * 1e6:,.1f} | {seconds[name] / seconds['correlated']:.1f} |",
            flush=True,
        )
        case = ""
    if rounds == distance:
        suspects = np.any([failed[name] for name in decoders if name != "matching"], axis=0)
        package = reference_failures(dem, shots, flips, suspects)
        print(f"| | package, at least | {describe(package, failed['tesseract'])} | | |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--p", type=float, default=0.0015)
    parser.add_argument("--doubt", type=float, nargs="+", default=[4.0])
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the shot counts")
    arguments = parser.parse_args()
    print(
        "| case | decoder | failures (95%) | ÷ Tesseract's (95%) | µs a shot | ÷ correlated's |\n"
        + "|---" * 6
        + "|"
    )
    for (distance, rounds), count in SHOTS.items():
        count = max(TURNS, round(count * arguments.scale))
        run_case(distance, rounds, count, arguments.p, arguments.doubt)


if __name__ == "__main__":
    main()
