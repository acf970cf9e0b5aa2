"""Fine-tuning on a user's own shots: their models, and the comparison that ends the run."""

import warnings
from pathlib import Path

import numpy as np
import stim
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig

from smd.analysis.statistics.intervals import wilson_interval
from smd.data.bits import Bits
from smd.data.files import atomic_path
from smd.data.model_files import dem_of, read_model
from smd.data.recordings import FILE_KEYS, Recording, files_by_model
from smd.data.sketches import RECIPE_KEY, sketches_in
from smd.decoders.registry import make_decoder
from smd.decoders.seen import recognised
from smd.fitting.fit import MIN_SHOTS, Fit
from smd.fitting.start import is_noiseless, starting_model
from smd.model.checkpoint import Checkpoint
from smd.training.data.batches import Shots, few_enough_to_search, held_out_rows


def has_own_shots(config: DictConfig) -> bool:
    return any(config[key] is not None for key in FILE_KEYS)


def recorded_models(
    config: DictConfig, paths: list[str], files: dict[str, list[str] | None]
) -> list[tuple[stim.DetectorErrorModel, Recording]]:
    """A noiseless circuit gets a model that is fitted to the shots that are not held out."""
    found = []
    for path, own in zip(paths, files_by_model(len(paths), **files), strict=True):
        model = read_model(path)
        recording = own.read(model, config.shots_format)
        if len(recording.events) < 2 * MIN_SHOTS:
            raise ValueError(
                f"There are only {len(recording.events)} shots of {path}. "
                f"Fine-tuning needs at least {2 * MIN_SHOTS}, and gains from many thousands."
            )
        if isinstance(model, stim.Circuit) and is_noiseless(model):
            # In the order of their recording, from which the fit reads the drift.
            rows = np.sort(held_out_rows(len(recording.events), config.finetune.held_out)[0])
            flips = recording.flips[rows].astype(np.uint8)
            fit = Fit(starting_model(model), recording.events[rows], flips, source=model)
            fit.warn()
            rank_zero_only(fit.print_report)()
            model = fit.dem
        found.append((dem_of(model) if isinstance(model, stim.Circuit) else model, recording))
    return found


def write_models(folder: Path, dems: list[stim.DetectorErrorModel]) -> None:
    """The checkpoint decodes with these."""
    for number, dem in enumerate(dems, 1):
        with atomic_path(folder / f"model{f'_{number}' * (len(dems) > 1)}.dem") as scratch:
            scratch.write_text(f"{dem}\n", encoding="utf-8")


def print_comparison(
    best: Path, held_out: list[tuple[stim.DetectorErrorModel, Shots]], model: str | None = None
) -> None:
    parts = few_enough_to_search(held_out)
    count = sum(len(shots) for _, shots in parts)
    print(f"Failures (95%) in {count:,} held-out shots, which also picked the network's weights:")
    if _start_saw(Checkpoint.load(best), [shots.events for _, shots in held_out]):
        warnings.warn(
            "The checkpoint that this run began from was trained on some of the held-out shots, "
            "so the counts flatter `neural`. Score it on new shots.",
            stacklevel=1,
        )
    for name in "neural", "correlated", "matching", "cascade":
        options, failures = {"checkpoint": best, "model": model} if name == "neural" else {}, 0
        try:
            for dem, shots in parts:
                with warnings.catch_warnings(action="ignore"):
                    decoder = make_decoder(name, dem, **options)
                failures += shots.failures(decoder)
        except ValueError:  # Not every code can be matched.
            print(f"  {name:<10} cannot decode these shots")
            continue
        low, high = (count * rate for rate in wilson_interval(failures, count))
        print(f"  {name:<10} {failures:>7,} ({low:,.0f} to {high:,.0f})", flush=True)


def _start_saw(trained: Checkpoint, held_out: list[Bits]) -> bool:
    *earlier, recipe = trained.provenance.recipes
    # A file that an earlier run read too has no new sketch, and holds out the same shots again.
    if len(recipe.get(RECIPE_KEY, ())) < len(held_out):
        return False
    return any(recognised(sketches_in(earlier), events, "").any() for events in held_out)
