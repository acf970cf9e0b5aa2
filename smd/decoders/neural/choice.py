"""Which of the shipped networks suits a model."""

import math

import numpy as np
from scipy import sparse

from smd.data.devices import Experiment
from smd.data.limits import TooLargeError
from smd.engine.views import ModelViews
from smd.graph.edges import Edges
from smd.graph.split import UnmatchableError
from smd.matching.matcher import coupling
from smd.model.store import shipped, shipped_files

GENERAL, GENERAL_FAST, TANNER = "general", "general_fast", "tanner"
# A surface code has a coupling of up to 1.2, where only its two-qubit gates are noisy.
MOST_COUPLING, _MOST_STRAY = 1.3, 0.05
# Of the models that the general network was trained and measured on.
_MOST_EDGES_AT_A_DETECTOR, _MOST_OBSERVABLES = 16, 8
# Shots with priors are eliminated whole, in a time that grows faster than their length.
_MOST_HERALDED_DETECTORS = 4096
NEVER_ALONE_SHIFT = math.log(1e9)  # of an edge that never comes alone


def default_name(model: ModelViews) -> str:
    """`general` is several times as fast, so it decodes what it decodes well."""
    return TANNER if why_not_general(model) else GENERAL


def why_not_general(model: ModelViews) -> str | None:
    if not model.dem.num_detectors or not model.dem.num_observables:
        return "the model has no detectors or no observables"
    if model.heralds is not None:
        is_long = model.dem.num_detectors - model.heralds.count > _MOST_HERALDED_DETECTORS
        return None if is_long and model.without_heralds else "the model has heralds"
    try:
        tables = model.general_reader.tables if model.is_matchable else None
    except TooLargeError:
        return "the model is too large for the general network"
    except UnmatchableError:  # A long loop may hold an error that a few of its turns do not.
        tables = None
    if tables is None or not tables.faithful:
        return "the model has no graphlike decomposition"
    if (edges := tables.edges) is None or not len(edges.odds):
        return None
    if coupling(edges.odds, edges.pure_odds, NEVER_ALONE_SHIFT) > MOST_COUPLING:
        return "the model's edges seldom occur alone"
    if _stray_share(edges) > _MOST_STRAY:
        return "the model's hyperedges do not just join an X graph to a Z graph"
    if 2 * len(edges.odds) > _MOST_EDGES_AT_A_DETECTOR * len(edges.observed):
        return "the model's graph is dense"
    if edges.observed_sets.sum(axis=1).max(initial=0) > _MOST_OBSERVABLES:
        return "one part of the model has many observables"
    return None


def _stray_share(edges: Edges) -> float:
    """The odds of the hyperedges that do not join a graph to its one twin, as a share of all.

    A memory's X graph has its Z graph. Gates join several, and a twisted torus makes the two one.
    """
    sectors = edges.sectors[edges.ends.max(axis=1)]
    own, other = np.repeat(sectors, np.diff(edges.partner_starts)), sectors[edges.partner_edges]
    if not (total := edges.partner_odds.sum()):
        return 0.0
    joined = sparse.csr_array((edges.partner_odds * (own != other), (own, other)))
    return float(1 - joined.max(axis=1).sum() / total)


def device_names(experiment: Experiment) -> list[str]:
    """The shipped networks of its patch and its chip, if they learned from its shots."""
    patch = f"{experiment.device}_d{experiment.distance}_{experiment.basis}_{experiment.patch}"
    return [
        name
        for name in (patch, f"{experiment.device}_sites")
        if name in shipped_files()
        and experiment.fingerprint in dict(shipped(name)[0].provenance.seen_shots)
    ]
