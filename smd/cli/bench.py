"""smd bench: check each back end against the torch twin, then time a training step on it."""

import argparse
from collections.abc import Sequence

from smd.extras import require


def run(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(prog="smd bench", description=__doc__)
    parser.add_argument("overrides", nargs="*", help="as for smd train, such as distance=5")
    parser.add_argument("--device", help="cpu or cuda (default: cuda where there is one)")
    parser.add_argument("--batches", type=int, default=16, help="to time (default: 16)")
    flags = parser.parse_intermixed_args(argv)
    if flags.batches < 1:
        raise ValueError("--batches must be at least 1.")
    torch = require("torch", extra="train")
    for module in ("lightning", "hydra"):
        require(module, extra="train")
    from smd.kernels._native import instruction_set
    from smd.nn.kernels.backends import BACKENDS
    from smd.nn.torch_engine import usable_device
    from smd.training.benchmark import TOLERANCE, StepBenchmark
    from smd.training.config.compose import compose_config
    from smd.training.config.overrides import quoted

    device = usable_device(flags.device or ("cuda" if torch.cuda.is_available() else "cpu"))
    config = compose_config([quoted(word, sweeping=False) for word in flags.overrides])
    benchmark = StepBenchmark(config, device, flags.batches)
    products = benchmark.matrix_product_seconds()
    precision = benchmark.config.trainer.precision
    print(f"{device}, {instruction_set()}, {precision}, {benchmark.defects:,.0f} defects a step")
    print(
        f"input pipeline: {benchmark.input_seconds * 1e3:.2f} ms a step, of which "
        f"{benchmark.building_seconds * 1e3:.2f} build the batch from sampled shots"
    )
    try:
        costs, defects = benchmark.gpu_costs()
        print(
            f"on a GPU, a step on the largest batch ({defects:,} defects) would take "
            f"{costs.launches:,} launches and write {costs.bytes / 1e9:.2f} GB, in float32"
        )
    except (RuntimeError, NotImplementedError) as error:
        reason = str(error).partition("\n")[0]
        print(f"launches cannot be counted, as the model reads values on the host: {reason}")
    print(f"its matrix products alone: {products * 1e3:.2f} ms a step")
    for backend in BACKENDS:
        try:
            network = benchmark.network(backend)
        except (ValueError, ImportError) as error:
            print(f"{backend}: not available. {error}")
            continue
        distance = benchmark.distance_from_twin(backend)
        if not distance <= TOLERANCE:
            raise ValueError(
                f"The back end {backend} differs from the torch twin by {distance:.1e}. "
                "Train with backend=torch, and report this."
            )
        if benchmark.config.compile:
            network = benchmark.network(backend, compiled=True)
        plan = benchmark.memory_plan(network)
        step = benchmark.step_seconds(network, plan.part_defects)
        print(
            f"{backend}: within {distance:.0e} of the twin; {step * 1e3:.2f} ms a step, "
            f"{benchmark.defects / step:,.0f} defects a second, "
            f"{products / step:.0%} of the rate of matrix products"
        )
        if backend != "torch":  # Its twin of the sum runs on the device.
            summing = benchmark.host_sum_seconds(network, plan.part_defects)
            feeding = benchmark.input_seconds / max(1, benchmark.config.data.workers)
            print(
                f"  the host's share of that time: {summing / step:.0%} for the pruned sum "
                f"({summing * 1e3:.2f} ms, threads={torch.get_num_threads()}), and beside it "
                f"{feeding / step:.0%} for the input (data.workers={benchmark.config.data.workers})"
            )
        print(
            f"  the last stage's largest batch: {plan.parts} × {plan.kept_bytes / 2**20:,.0f} MiB "
            f"kept for backward, peak memory {benchmark.peak_bytes() / 2**20:,.0f} MiB"
        )
