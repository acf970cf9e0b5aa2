"""Draws a shot in the Tanner network: python scripts/draw_tanner.py docs/images/tanner.png

It is the first sampled shot of a small colour code whose class the network puts right.
"""

import sys

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import optimize, sparse
from scipy.spatial.distance import pdist, squareform

import smd
from smd.decoders.osd.examples import Examples, ExampleSource
from smd.graph.detector_model import DetectorModel
from smd.model.store import shipped
from smd.networks.tanner.batch import TannerBatch
from smd.networks.tanner.module import Opinion, TannerNetwork


def mended_shot() -> tuple[TannerBatch, Opinion]:
    circuit = smd.memory_circuit(code="color", distance=5, rounds=3, p=0.003, detectors="xz")
    source = ExampleSource(DetectorModel(circuit.detector_error_model()))
    checkpoint = shipped("tanner")[0]
    network, random = TannerNetwork(checkpoint.architecture), np.random.default_rng(0)
    network.load(checkpoint.weights)
    while True:
        source.sample(examples := Examples(), random, nodes=1)
        batch = examples.take()
        if batch.true_classes[0] != 1 or batch.gaps[0, 1] < 0.3:
            continue
        with torch.no_grad():
            opinion = network(batch.map(torch.from_numpy))
        if opinion.prices[0, 1] < opinion.prices[0, 0] - 0.3:
            return batch, opinion


def layout(edges: np.ndarray) -> np.ndarray:
    """Places whose distances are near those along the edges."""
    size = edges.max() + 1
    links = sparse.coo_array((np.ones(len(edges)), edges.T), (size, size))
    steps = sparse.csgraph.shortest_path(links, directed=False).clip(max=10)
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ steps**2 @ centring / 2)
    start = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1])
    start += np.random.default_rng(0).normal(0, 0.1, start.shape)
    wanted = squareform(steps)
    fit = optimize.minimize(
        lambda flat: np.sum((pdist(flat.reshape(-1, 2)) / wanted - 1) ** 2),
        start.ravel(),
        method="L-BFGS-B",
    )
    return fit.x.reshape(-1, 2)


def dots(axes: Axes, places: np.ndarray, chances: np.ndarray, color: str) -> None:
    axes.scatter(places[:, 0], places[:, 1], s=4 + 130 * chances, color=color, lw=0, zorder=3)


def main(path: str) -> None:
    batch, opinion = mended_shot()
    count = len(batch.costs)
    edges = np.stack([batch.edge_nodes, count + batch.node_detectors], 1)
    places, fired = layout(edges), batch.biases < 0
    nodes, checks, happened = places[:count], places[count:], places[:count][batch.happened > 0]
    gap = float(opinion.prices[0, 0] - opinion.prices[0, 1])
    titles = (
        "1. Propagation picks the plausible errors.\nFilled squares are detection events.",
        f"2. The search finds two classes.\nBlue is lighter, by {batch.gaps[0, 1]:.1f} nats.",
        f"3. The network makes orange the likelier, by\n{gap:.1f} nats. Ringed errors did happen.",
    )
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    first, second, third = panels = figure.subplots(1, 3)
    for axes, title in zip(panels, titles, strict=True):
        axes.add_collection(LineCollection(list(places[edges]), color="0.85", lw=0.6))
        faces = np.where(fired, "black", "white")
        axes.scatter(
            checks[:, 0], checks[:, 1], s=22, marker="s", c=faces, edgecolors="0.3", zorder=2
        )
        axes.set_title(title, loc="left", fontsize=10)
        axes.set_axis_off()
    dots(first, nodes, 1 / (1 + np.exp(-batch.log_odds)), "C0")
    blue, orange = (np.isin(range(count), batch.members[batch.member_classes == k]) for k in (0, 1))
    for held, color in (blue & orange, "0.6"), (blue & ~orange, "C0"), (orange & ~blue, "C1"):
        dots(second, nodes[held], np.ones(held.sum()), color)
    dots(third, nodes, opinion.log_odds.sigmoid().numpy(), "C2")
    third.scatter(happened[:, 0], happened[:, 1], s=200, facecolors="none", edgecolors="black")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1])
