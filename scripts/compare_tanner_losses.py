"""What each loss buys the Tanner network: small networks, trained on the same batches.

    python scripts/compare_tanner_losses.py

They are scored on the same shots in doubt, of two circuits that the mix leaves out.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import stim
import torch
from omegaconf import OmegaConf

import smd
from smd.codes.mix import draw_one
from smd.data.model_files import dem_of
from smd.decoders.osd.examples import Examples, ExampleSource
from smd.graph.detector_model import DetectorModel
from smd.networks.tanner.batch import TannerBatch
from smd.networks.tanner.config import TannerConfig
from smd.networks.tanner.loss import USUAL_WEIGHTS, LossWeights, losses
from smd.networks.tanner.module import TannerNetwork
from smd.training.optimizers import make_optimizer

OPTIMIZER = {"name": "muon", "lr": 0.004, "matrix_lr": 0.01, "momentum": 0.9, "weight_decay": 0.01}
VARIANTS = {
    "all four": USUAL_WEIGHTS,
    **{f"without {name}": USUAL_WEIGHTS._replace(**{name: 0}) for name in LossWeights._fields},
    "classes alone": LossWeights(0, 0, 1, 0),
}
HELD_OUT: tuple[dict[str, Any], ...] = (
    {"code": "color_superdense", "distance": 9, "p": 0.003},
    {"code": "bicycle", "qubits": 72, "noise": "uniform", "p": 0.005},
)


def batches(circuits: list[stim.Circuit], count: int, seed: int) -> Iterator[TannerBatch]:
    sources = [ExampleSource(DetectorModel(dem_of(circuit))) for circuit in circuits]
    random = np.random.default_rng(seed)
    for _ in range(count):
        examples = Examples()
        for index in random.integers(len(sources), size=4):
            sources[index].sample(examples, random, 1100)
        yield examples.take().map(torch.from_numpy)


def trained(weights: LossWeights, data: list[TannerBatch]) -> TannerNetwork:
    torch.manual_seed(0)
    network = TannerNetwork(TannerConfig(layers=4))
    optimizer = make_optimizer(network, OmegaConf.create(OPTIMIZER))
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: min((step + 1) / 30, 1 - step / len(data))
    )
    for batch in data:
        losses(network(batch), batch, weights)[0].backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        optimizer.step()
        optimizer.zero_grad()
        schedule.step()
    return network


@torch.no_grad()
def show(name: str, network: TannerNetwork, data: list[TannerBatch]) -> None:
    totals: Counter[str] = Counter()
    for batch in data:
        parts = losses(network(batch), batch)[1]
        totals.update({key: float(part) * batch.num_shots for key, part in parts.items()})
    shots = sum(batch.num_shots for batch in data)
    means = [f"{totals[key] / shots:.3f}" for key in ("posterior", "null", "escape", "class")]
    errors = f"{totals['wrong']:,.0f} (osd {totals['wrong_osd']:,.0f}) in {shots:,}"
    print("|", " | ".join([name, *means, errors]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000)
    steps = parser.parse_args().steps
    torch.set_num_threads(1)
    families = OmegaConf.to_container(OmegaConf.load("configs/data/tanner.yaml").families)
    assert isinstance(families, list)
    data = list(batches([draw_one(families, 0, index).circuit for index in range(100)], steps, 0))
    held_out = list(batches([smd.memory_circuit(**one) for one in HELD_OUT], steps // 2, 1))
    print(f"{sum(batch.num_shots for batch in data):,} shots to train on")
    print("| losses | posterior | null vectors | escapes | class | logical errors |")
    show("untrained", TannerNetwork(TannerConfig(layers=0)), held_out)
    for name, weights in VARIANTS.items():
        show(name, trained(weights, data), held_out)


if __name__ == "__main__":
    main()
