"""smd bench: check each back end against the reference, then time a run's training step on it."""

import argparse
from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING

from smd.extras import require

if TYPE_CHECKING:
    from smd.training.benchmark import StepBenchmark


def run(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(prog="smd bench", description=__doc__)
    parser.add_argument("overrides", nargs="*", help="as for smd train, such as distance=5")
    parser.add_argument("--device", help="cpu or cuda (default: that of trainer.accelerator)")
    parser.add_argument("--batches", type=int, default=16, help="to time (default: 16)")
    flags = parser.parse_intermixed_args(argv)
    if flags.batches < 1:
        raise ValueError("--batches must be at least 1.")
    for module in ("torch", "lightning", "hydra"):
        require(module, extra="train")
    from smd.networks.kernels.backends import BACKENDS
    from smd.nn.torch_engine import usable_device
    from smd.training.benchmark import StepBenchmark
    from smd.training.config.compose import compose_config
    from smd.training.config.overrides import key_of, quoted
    from smd.training.courses.choice import choose_model
    from smd.training.data.sources import own_models
    from smd.training.run.hardware import device_type

    config = compose_config([quoted(word, sweeping=False) for word in flags.overrides])
    choose_model(config, list(map(key_of, flags.overrides)), lambda: own_models(config))
    device = usable_device(flags.device or device_type(config.trainer.accelerator))
    benchmark = StepBenchmark(config, device, flags.batches)
    _print_input(benchmark)
    if not benchmark.has_back_ends:
        step = benchmark.step_seconds(benchmark.network("torch"))
        rate = f"{benchmark.defects / step:,.0f} {benchmark.stream.unit} a second"
        print(f"torch: {step * 1e3:.2f} ms a step, {rate}")
        _print_run_length(benchmark, step)
        return
    limit = _print_limit(benchmark)
    for backend in BACKENDS if config.backend == "auto" else [config.backend]:
        _print_back_end(benchmark, backend, limit)


def _print_input(benchmark: "StepBenchmark") -> None:
    import torch

    from smd.kernels._native import instruction_set

    config, device, defects = benchmark.config, benchmark.device, benchmark.defects
    unit = benchmark.stream.unit
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else instruction_set()
    print(f"{device}, {name}, {config.trainer.precision}, {defects:,.0f} {unit} a step")
    print(
        f"input pipeline: {benchmark.input_seconds * 1e3:.2f} ms a step on one core, of which "
        f"{benchmark.building_seconds * 1e3:.2f} label sampled shots and build the batch; "
        f"{defects / benchmark.input_seconds:,.0f} {unit} a second from each worker"
    )


def _print_limit(benchmark: "StepBenchmark") -> tuple[float, str]:
    """Returns the least time that a step could take, and what sets it."""
    products = benchmark.matrix_product_seconds()
    print(f"its matrix products alone: {products * 1e3:.2f} ms a step")
    try:
        costs, defects = benchmark.gpu_costs()
    except (RuntimeError, NotImplementedError, ImportError) as error:
        print("a GPU's work cannot be counted:", str(error).partition("\n")[0])
    else:
        print(
            f"on a GPU, a step on the largest batch ({defects:,} defects) takes {costs.launches:,} "
            f"launches, and moves {costs.bytes / 1e9:.2f} GB outside its matrix products"
        )
        if benchmark.device.type == "cuda":
            copying = costs.bytes * benchmark.defects / defects / benchmark.bytes_a_second()
            print(f"moving its bytes alone: {copying * 1e3:.2f} ms a step")
            return products + copying, "the card's limit"
    return products, "the rate of matrix products"


def _print_back_end(benchmark: "StepBenchmark", backend: str, limit: tuple[float, str]) -> None:
    import torch

    from smd.training.benchmark import TOLERANCE

    try:
        network = benchmark.network(backend)
    except (ValueError, ImportError) as error:
        if benchmark.config.backend == backend:
            raise
        print(f"{backend}: not available. {error}")
        return
    distance = benchmark.distance_from_twin(backend)
    if not distance <= TOLERANCE:
        raise ValueError(
            f"The back end {backend} differs from the torch twin by {distance:.1e}. "
            "Train with backend=torch, and report this."
        )
    plan = benchmark.memory_plan(network)
    step = benchmark.step_seconds(network, plan.part_defects)
    print(
        f"{backend}: within {distance:.0e} of the twin; {step * 1e3:.2f} ms a step, "
        f"{benchmark.defects / step:,.0f} defects a second, {limit[0] / step:.0%} of {limit[1]}"
    )
    if backend != "torch":  # Its twin of the sum runs on the device.
        summing = benchmark.host_sum_seconds(network, plan.part_defects)
        print(
            f"  the host's share of that time: {summing / step:.0%} for the pruned sum "
            f"({summing * 1e3:.2f} ms, threads={torch.get_num_threads()}), and beside it "
            f"{benchmark.feeding_seconds() / step:.0%} for the input "
            f"(data.workers={benchmark.config.data.workers})"
        )
    print(
        f"  the largest batch: {plan.parts} × {plan.kept_bytes / 2**20:,.0f} MiB "
        f"kept for backward, peak memory {benchmark.peak_bytes() / 2**20:,.0f} MiB"
    )
    _print_run_length(benchmark, step)


def _print_run_length(benchmark: "StepBenchmark", step: float) -> None:
    steps, seconds = benchmark.run_length(step)
    print(
        f"  the run, at this pace: {steps:,} steps in {timedelta(seconds=round(seconds))}",
        flush=True,
    )
