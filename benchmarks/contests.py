"""Decoders side by side on the same shots, for `results.py`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymatching
import stim
from scoring import Source, in_turns, sample

import smd
from smd.data.model_files import dem_of
from smd.decoders.base import failed_shots
from smd.decoders.baselines.bposd import BpOsdDecoder
from smd.decoders.beam.decoder import BeamDecoder
from smd.decoders.osd.basis import OneBasis
from smd.graph.problem import Problem

Decode = Callable[[np.ndarray], smd.Decoded]


@dataclass(frozen=True)
class Score:
    failures: np.ndarray  # one flag for each shot
    microseconds: float


def decoder_called(label: str, dem: stim.DetectorErrorModel) -> Any:
    if label.startswith("general"):
        return smd.make_decoder("neural", dem, checkpoint=label)
    if label == "resplit":
        return smd.make_decoder("correlated", dem, resplit=True)
    return smd.make_decoder(label, dem)


def at_its_best(label: str, dem: stim.DetectorErrorModel) -> Decode:
    """For bit-packed shots, with no time spent on probabilities."""
    if label == "matching":
        return partial(_by_pymatching, pymatching.Matching.from_detector_error_model(dem))
    if label in ("bposd", "beam"):
        # As their authors run them: the short cycles of both bases mislead them.
        basis = OneBasis.of(Problem.from_dem(dem))
        assert basis is not None
        model = basis.problem.model
        peer = (
            BpOsdDecoder(model)
            if label == "bposd"
            else BeamDecoder(model, preset="beam64_640iters", bare=True)
        )
        return lambda shots: peer.decode_detailed(shots & basis.mask, bit_packed_shots=True)
    decoder = decoder_called(label, dem)
    limit = 0 if decoder.has_gaps else None
    return partial(decoder.decode_detailed, bit_packed_shots=True, gap_limit=limit)


def _by_pymatching(matching: pymatching.Matching, shots: np.ndarray) -> smd.Decoded:
    predictions = matching.decode_batch(shots, bit_packed_shots=True)
    return smd.Decoded(predictions, np.zeros(len(shots), np.bool_))


@dataclass(frozen=True)
class Contests:
    folder: Path  # holds every score
    kept: Collection[str]  # the decoders whose stored scores serve again

    def run(self, name: str, circuit: Source, shots: Mapping[str, int]) -> dict[str, Score]:
        """Each decoder gets the first of the same shots.

        Correlated matching runs on stim's decomposition and on ours, and the better one counts.
        """
        if "correlated" in shots:
            shots = {**shots, "resplit": shots["correlated"]}
        dem = dem_of(circuit) if isinstance(circuit, stim.Circuit) else circuit
        events, flips = sample(name, circuit, max(shots.values()))
        stem = f"{Path(name).name} of {len(events)}"
        paths = {one: self.folder / f"{stem}, {one} {count}.npz" for one, count in shots.items()}
        works = {
            one: at_its_best(one, dem)
            for one, path in paths.items()
            if not (path.exists() and {"all", one.replace("resplit", "correlated")} & {*self.kept})
        }
        answers, times = in_turns(works, {one: events[: shots[one]] for one in works})
        for one, turns in answers.items():
            truths = np.array_split(flips[: shots[one]], len(turns))
            failures = np.concatenate(list(map(failed_shots, turns, truths)))
            np.savez_compressed(paths[one], failures=failures, microseconds=times[one])
        scores = {one: Score(**np.load(path)) for one, path in paths.items()}
        if "correlated" in scores:
            both = scores["correlated"], scores.pop("resplit")
            scores["correlated"] = min(both, key=lambda score: score.failures.sum())
        return scores
