"""Whether a model's noise is like that on which a lattice network trained."""

import math

import numpy as np
import stim

from smd.graph.coordinates import detector_coordinates
from smd.graph.error_model import ErrorModel
from smd.graph.loops import with_short_loops
from smd.model.checkpoint import Provenance
from smd.model.lattice.alignment import Alignment
from smd.model.lattice.layout import Survey

# A device's calibration model is up to 0.21 from the model that was fitted to its shots.
_MAX_NOISE_DISTANCE = 0.25
# The first and last rounds differ from the rest, by up to half in a short run.
_MAX_ROUND_FACTOR = 2.0
_MAX_MEAN_FACTOR = 1.25


def noise_excess(model: Survey, trained: Provenance) -> float:
    """The factor by which the model's firing rate lies outside the trained range, or 1."""
    rate, (least, greatest) = max(model.firing_rate, 1e-12), trained.firing_rates
    return max(1.0, rate / greatest, least / rate)


def rates_fit(model: Survey, alignment: Alignment, provenance: Provenance) -> bool:
    """Whether a format-1 network, which cannot see rates, was trained on noise like the model's.

    A survey sums over rounds, which hides a short burst in a long run: ask `rounds_are_alike` too.
    """
    mean_rates = np.zeros(len(model.site_rates))
    for (shape, _), rate in model.error_rates.items():
        for _, site in shape:
            mean_rates[site] += rate
    # These add up chances, over one time slice more than there are rounds.
    mean_rates *= model.num_rounds / (model.num_rounds + 1)
    typical_rates = -np.log(np.maximum(1 - 2 * model.site_rates, 1e-12)) / 2
    steady = bool((mean_rates <= _MAX_MEAN_FACTOR * typical_rates).all())
    return steady and _noise_distance(model, alignment, provenance) < _MAX_NOISE_DISTANCE


def rounds_are_alike(dem: stim.DetectorErrorModel) -> bool:
    """Whether no detector is much noisier than is typical at its position."""
    short = with_short_loops(dem, 8)
    errors = ErrorModel.from_dem(short)
    strengths = -np.log(np.maximum(1 - 2 * errors.probabilities, 1e-12))
    noise = errors.detectors.T.astype(np.float64) @ strengths
    spots = np.unique(detector_coordinates(short)[:, :2], axis=0, return_inverse=True)[1].ravel()
    by_spot = np.split(noise[np.argsort(spots)], np.bincount(spots).cumsum()[:-1])
    return all(rounds.max() <= _MAX_ROUND_FACTOR * np.median(rounds) for rounds in by_spot)


def _noise_distance(model: Survey, alignment: Alignment, trained: Provenance) -> float:
    rates = np.array(trained.site_rates)[alignment.sites]
    unevenness = np.log((model.site_rates + 1e-9) / (rates + 1e-9)).std()
    return math.log(noise_excess(model, trained)) + float(unevenness)
