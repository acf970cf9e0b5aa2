"""Splitting against outside truth, and its speed against plain sampling.

python benchmarks/benchmark_splitting.py exact
python benchmarks/benchmark_splitting.py sampling
python benchmarks/benchmark_splitting.py speed --decoder matching --distance 15
"""

import argparse
import resource
import time
from statistics import fmean
from typing import Any

import stim
from scipy.stats import binom

import smd
from smd.analysis.statistics.intervals import Z_95


def evaluated(source: Any, decoder: str, **options: Any) -> dict[str, Any]:
    return smd.evaluate(source, decoder, reference=decoder, **options)[0]


def described(row: dict[str, Any]) -> str:
    if row["error_per_shot"] is None:
        return f"no estimate in {row['seconds']:.0f} s"
    text = "{error_per_shot:.2e} [{error_low:.2e}, {error_high:.2e}] in {seconds:.1f} s"
    if row["method"] == "splitting":
        return (text + ", {runs} runs, fewest faults {fewest_faults}").format(**row)
    return (text + ", {failures} failures").format(**row)


def repetition(distance: int, p: float, *, ring: bool, observable: int = 0) -> str:
    """A ring has the same rate and no boundary."""
    last = f" D{distance - 1}" * ring
    lines = [f"error({p}) D0{last} L{observable}", f"error({p}) D{distance - 2}{last}"]
    lines += [f"error({p}) D{bit} D{bit + 1}" for bit in range(distance - 2)]
    return "\n".join([*lines, f"shift_detectors {distance - 1 + ring}\n"])


def exact(arguments: argparse.Namespace) -> None:
    for codes in [(21, 0.02, False)], [(13, 0.005, True)], [(11, 0.01, False), (3, 1e-4, True)]:
        parts = (repetition(d, p, ring=ring, observable=n) for n, (d, p, ring) in enumerate(codes))
        dem = stim.DetectorErrorModel("".join(parts))
        truth, seeds = sum(binom.sf(d // 2, d, p) for d, p, _ in codes), range(arguments.seeds)
        rows = [evaluated(dem, "matching", method="splitting", seed=seed) for seed in seeds]
        held = sum(row["error_low"] <= truth <= row["error_high"] for row in rows)
        rate, seconds = (fmean(row[key] for row in rows) for key in ("error_per_shot", "seconds"))
        names = (f"{'ring' if ring else 'line'} d={d} p={p}" for d, p, ring in codes)
        print(
            f"{' beside '.join(names)}: exact {truth:.3e}, mean {rate:.3e}; "
            f"{held} of {len(rows)} intervals hold it; {seconds:.1f} s each",
            flush=True,
        )


def sampling(arguments: argparse.Namespace) -> None:
    for code, distance, p, decoder, failures, error in (
        ("surface", 5, 0.001, "correlated", 2500, 0.04),
        ("surface", 7, 0.001, "matching", 1000, 0.06),
        ("surface", 11, 0.002, "correlated", 200, 0.15),
        ("color", 7, 0.0005, "chromobius", 200, 0.15),
    ):
        circuit = smd.memory_circuit(code=code, distance=distance, rounds=distance, p=p)
        counted = evaluated(circuit, decoder, max_shots=10**8, max_failures=failures)
        estimated = evaluated(circuit, decoder, method="splitting", relative_error=error)
        print(f"{code} d={distance} p={p} {decoder}")
        print(f"  sampling  {described(counted)}\n  splitting {described(estimated)}", flush=True)


def speed(arguments: argparse.Namespace) -> None:
    distance, decoder = arguments.distance, arguments.decoder
    circuit = smd.memory_circuit(distance=distance, rounds=distance, p=0.001)
    start = time.process_time()
    row = evaluated(circuit, decoder, method="splitting", max_seconds=arguments.max_seconds)
    seconds = time.process_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{decoder} d={distance}: {described(row)}")
    print(f"  {seconds:.1f} CPU s with set-up, {megabytes:.0f} MB at most")
    if row["error_per_shot"]:
        error, shots = row["error_high"] / row["error_per_shot"] - 1, 50_000
        sampler = circuit.compile_detector_sampler(seed=0)
        start = time.process_time()
        sampler.sample(shots, bit_packed=True)
        each = time.process_time() - start + evaluated(circuit, decoder, max_shots=shots)["seconds"]
        needed = (Z_95 / error) ** 2 / row["error_per_shot"] * each / shots
        print(
            f"  sampling takes {each / shots * 1e6:.1f} µs a shot, so {needed:,.0f} s for "
            f"±{error:.0%}: splitting is {needed / seconds:,.1f} times as fast"
        )


def main() -> None:
    parts = {part.__name__: part for part in (exact, sampling, speed)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--decoder", default="matching", help="of speed")
    parser.add_argument("--seeds", type=int, default=10, help="of exact")
    parser.add_argument("--distance", type=int, default=15, help="of speed")
    parser.add_argument("--max_seconds", type=float, default=1800, help="for each estimate")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
