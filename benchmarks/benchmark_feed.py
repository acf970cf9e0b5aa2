"""How long a device would wait for its batches. A sleep stands in for its step.

python benchmarks/benchmark_feed.py STEP_MILLISECONDS [overrides of smd train]
"""

import sys
import time
from collections.abc import Iterable

import numpy as np
import torch
from torch.utils.data import DataLoader

from smd.training.benchmark import StepBenchmark
from smd.training.config.compose import compose_config
from smd.training.data.feed import loader

BLOCKS = 3  # from each worker


def waits(batches: Iterable[object], steps: int, step_seconds: float) -> np.ndarray:
    """Seconds that each step waited, after as many steps again to warm up."""
    stream, seconds = iter(batches), []
    for _ in range(2 * steps):
        began = time.perf_counter()
        next(stream)
        seconds.append(time.perf_counter() - began)
        time.sleep(step_seconds)
    return np.array(seconds[steps:])


def main() -> None:
    step = float(sys.argv[1]) / 1e3
    config = compose_config(["trainer=gpu", *sys.argv[2:]])
    benchmark = StepBenchmark(config, torch.device("cpu"), 64)
    stream, workers = benchmark.stream, config.data.workers
    plan = benchmark.memory_plan(benchmark.network("cpu"))
    print(f"{benchmark.defects:,.0f} defects a batch, made in {benchmark.input_seconds:.3f} s")
    loaders = {
        "torch's defaults": DataLoader(stream, batch_size=None, num_workers=workers),
        "smd": loader(stream, part_defects=None, batch_bytes=plan.batch_bytes, pinned=False),
    }
    for name, batches in loaders.items():
        waited = waits(batches, BLOCKS * stream.block_size * max(1, workers), step)
        share = waited.sum() / (waited.sum() + step * len(waited))
        print(f"{name}: waits {share:.1%} of the time, and at most {waited.max() * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
