"""The checkpoints that come with the package, and the choice among them."""

import math
from functools import cache
from importlib import resources
from pathlib import Path

import numpy as np

from smd.model.alignment import Alignment, LayoutMismatch, align
from smd.model.checkpoint import Checkpoint, Provenance
from smd.model.layout import Survey

# A device drifts, so on some days a patch's noise is a little more like its neighbour's.
_OWN_PATCH_BONUS = 0.05


def shipped_folder() -> Path:
    return Path(str(resources.files("smd.checkpoints")))


@cache
def shipped_checkpoints() -> dict[str, list[Checkpoint]]:
    """By name. The files NAME.1.safetensors, NAME.2.safetensors, ... make an ensemble."""
    found: dict[str, list[Checkpoint]] = {}
    for path in sorted(shipped_folder().glob("*.safetensors")):
        found.setdefault(path.name.partition(".")[0], []).append(Checkpoint.load(path))
    return found


def noise_distances(model: Survey) -> dict[str, float]:
    """For each that fits the layout, how far its training noise is from the model's, in logs."""
    distances = {}
    for name, (first, *_) in shipped_checkpoints().items():
        try:
            alignment = align(model.layout, first.layout)
        except LayoutMismatch:
            continue
        distances[name] = _noise_distance(model, alignment, first.provenance)
    return distances


def find_shipped(model: Survey) -> list[Checkpoint]:
    """Of those that fit the layout, the one whose training noise is most like the model's."""
    if not (distances := noise_distances(model)):
        raise ValueError(
            f"No shipped checkpoint fits this layout ({model.layout.describe()}). Train one with "
            "`smd train circuit=YOUR_CIRCUIT.stim output=runs/mine`, and give "
            "runs/mine/best.safetensors as the checkpoint."
        )
    for name in distances:
        if shipped_checkpoints()[name][0].provenance.corner == model.corner:
            distances[name] -= _OWN_PATCH_BONUS
    return shipped_checkpoints()[min(distances, key=distances.__getitem__)]


def noise_excess(model: Survey, trained: Provenance) -> float:
    """The factor by which the model's firing rate lies outside the trained range, or 1."""
    rate, (least, greatest) = max(model.firing_rate, 1e-12), trained.firing_rates
    return max(1.0, rate / greatest, least / rate)


def _noise_distance(model: Survey, alignment: Alignment, trained: Provenance) -> float:
    rates = np.array(trained.site_rates)[alignment.sites]
    unevenness = np.log((model.site_rates + 1e-9) / (rates + 1e-9)).std()
    return math.log(noise_excess(model, trained)) + float(unevenness)
