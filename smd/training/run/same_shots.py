"""A run records its real shots: it resumes only on the same, and is never scored on them."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from smd.data.bits import Bits
from smd.data.sketches import RECIPE_KEY, Sketch
from smd.data.splits import training_mask
from smd.model.checkpoint import Checkpoint
from smd.training.data.sources import Sources
from smd.training.run.run_folder import PRETRAINING_FOLDER
from smd.training.run.supervisor import BEST_FILE

_KEY = "shot_hashes"


def with_same_shots(start: Checkpoint, sources: Sources, config: DictConfig) -> Checkpoint:
    """`start`, with a hash and a sketch of each file's shots in its recipe."""
    hashes = [_hash(one.events, one.flips) for one in sources.recordings]
    seen = [(one.fingerprint, one.events) for one in sources.recordings]
    for one in sources.experiments:
        events, flips = one.shots()
        hashes.append(_hash(events, flips))
        seen.append((one.fingerprint, events[training_mask(config.data.split, len(events))]))
    if not hashes:
        return start
    folder = Path(str(config.output))
    # A run writes its first checkpoint before its first step.
    for path in folder / BEST_FILE, folder / PRETRAINING_FOLDER / BEST_FILE:
        if path.exists() and not _saw(Checkpoint.load(path), start, hashes):
            raise ValueError(
                f"The shots or flips are not those that the run in {folder} began with. Put the "
                f"first files back, or train on the new ones in a new run with init={path}."
            )
    *earlier, recipe = start.provenance.recipes
    known = {_name(one) for recipe in earlier for one in recipe.get(RECIPE_KEY, ())}
    sketches = [one for one in _sketches(seen) if _name(one) not in known]
    recipes = (*earlier, {**recipe, _KEY: hashes, RECIPE_KEY: sketches})
    return replace(start, provenance=replace(start.provenance, recipes=recipes))


def _sketches(seen: list[tuple[str, Bits]]) -> list[dict[str, Any]]:
    total = sum(len(events) for _, events in seen)
    return [Sketch.of(name, events, total).to_json() for name, events in seen if len(events)]


def _name(sketch: dict[str, Any]) -> tuple[str, str]:
    return sketch["source"], sketch["counts"]  # The counts tell a file's splits apart.


def _saw(stored: Checkpoint, start: Checkpoint, hashes: list[str]) -> bool:
    recipes = stored.provenance.recipes
    if recipes and _KEY in recipes[-1]:
        return bool(recipes[-1][_KEY] == hashes)
    # Earlier releases recorded the detection events alone.
    return set(stored.provenance.seen_shots) == set(start.provenance.seen_shots)


def _hash(events: Bits, flips: Bits) -> str:
    return hashlib.sha256(events.tobytes() + flips.tobytes()).hexdigest()[:16]
