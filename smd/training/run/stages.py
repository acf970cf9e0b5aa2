"""A whole run: training on sampled shots, then fine-tuning where there are real ones."""

import copy
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from omegaconf import DictConfig, open_dict

from smd.data.splits import ALL
from smd.model.checkpoint import Checkpoint
from smd.training.clock import parse_duration
from smd.training.config.settings import check_settings
from smd.training.courses.choice import course_of
from smd.training.data.batches import Shots
from smd.training.data.own_shots import print_comparison, write_models
from smd.training.data.real_shots import real_shots
from smd.training.data.sources import Sources, load_sources
from smd.training.data.streams import VALIDATION, Stream, draw
from smd.training.run import run_folder
from smd.training.run.ensembles import member_folder, member_steps, saved_step
from smd.training.run.fit import fit
from smd.training.run.hardware import is_first_rank
from smd.training.run.run_folder import PRETRAINING_FOLDER
from smd.training.run.same_shots import with_same_shots
from smd.training.run.supervisor import BEST_FILE

_MAX_VALIDATION_BYTES = 1 << 28
_LEAST_BATCHES, _SITE_STEPS = 64, 750


def train(config: DictConfig) -> Path:
    """Run `config`, and return the path of the best checkpoint."""
    check_settings(config)
    with run_folder.claimed(config) if is_first_rank() else nullcontext():
        _train_stages(config)
    return Path(str(config.output)) / BEST_FILE


def _train_stages(config: DictConfig) -> None:
    folder = Path(str(config.output))
    sources = load_sources(config)
    fine_tunes = bool(sources.experiments and config.finetune.epochs)
    members = member_steps(config, fine_tunes=fine_tunes)
    torch.manual_seed(config.seed)
    start, rate_factor = course_of(config).start(sources)
    start = with_same_shots(_with_seen_shots(start, sources, config), sources, config)
    if sources.recordings:
        _fine_tune_on_own_shots(config, start, sources)
        return
    on_samples = _with_rates(config, rate_factor)
    stream = course_of(config).sampled(start, sources)
    real = None
    if fine_tunes:
        real = real_shots(sources.experiments, config.data.split, config.finetune.held_out)

    if real is None:
        _train_on_samples(on_samples, folder, start, stream, sources)
        return
    if config.trainer.max_steps != 0:
        _train_on_samples(on_samples, folder / PRETRAINING_FOLDER, start, stream, sources)
        if parse_duration(config.trainer.max_time) > 0:
            start = Checkpoint.load(folder / PRETRAINING_FOLDER / BEST_FILE)
    if not members:
        _fine_tune(config, folder, start, sources, *real)
    for index, step in enumerate(members):
        own, member = copy.deepcopy(config), member_folder(folder, index + 1)
        own.seed += index
        # The first member is the run itself, so that every run ends in its best.safetensors.
        start = saved_step(folder / PRETRAINING_FOLDER, step)
        _fine_tune(own, member if index else folder, start, sources, *real)
        if not index and is_first_rank():
            member.mkdir(exist_ok=True)
            Checkpoint.load(folder / BEST_FILE).save(member / BEST_FILE)


def _fine_tune_on_own_shots(config: DictConfig, start: Checkpoint, sources: Sources) -> None:
    folder, dems = Path(str(config.output)), [source.dem for source in sources.training]
    shots = [Shots.unweighted(one.events, one.flips) for one in sources.recordings]
    training, held_out = zip(
        *(one.with_held_out(config.finetune.held_out) for one in shots), strict=True
    )
    _fine_tune(config, folder, start, sources, list(training), list(held_out))
    if is_first_rank():
        write_models(folder, dems)
        parts = list(zip(dems, held_out, strict=True))
        print_comparison(folder / BEST_FILE, parts, config.model.get("_target_"))


def _train_on_samples(
    config: DictConfig, folder: Path, start: Checkpoint, stream: Stream, sources: Sources
) -> None:
    # The same shots under every seed, so that runs compare.
    rng, parts, count = np.random.default_rng([VALIDATION]), [], len(sources.validation)
    for source in sources.validation:
        most = min(config.validation.shots, _MAX_VALIDATION_BYTES * 8 // source.dem.num_detectors)
        parts.append((source, draw(source, -(-most // count), rng)))
    validation = course_of(config).validation(start, parts, config.data.easy_share)
    fit(config, folder, start, stream, validation, sources.all, title="training")


def _with_rates(config: DictConfig, factor: float) -> DictConfig:
    config = copy.deepcopy(config)
    for key in {"lr", "matrix_lr"} & set(config.optimizer):
        config.optimizer[key] *= factor
    return config


def _with_seen_shots(start: Checkpoint, sources: Sources, config: DictConfig) -> Checkpoint:
    # Pretraining counts too: its error models were fitted to these shots.
    seen = {(one.fingerprint, config.data.split) for one in sources.experiments}
    seen |= {(one.fingerprint, ALL) for one in sources.recordings}
    seen_shots = tuple(sorted(seen.union(start.provenance.seen_shots)))
    return replace(start, provenance=replace(start.provenance, seen_shots=seen_shots))


def _fine_tune(
    config: DictConfig,
    folder: Path,
    start: Checkpoint,
    sources: Sources,
    training: list[Shots],
    held_out: list[Shots],
) -> None:
    config, settings = _with_rates(config, config.finetune.lr_scale), config.finetune
    config.data.masking = 0.0
    start = course_of(config).for_device(start, sources)
    if sources.recordings:
        smallest = max(1, sum(map(len, training)) // _LEAST_BATCHES)
        config.data.batch_size = min(config.data.batch_size, smallest)
    parts = list(zip(sources.training, training, strict=True))
    stream = course_of(config).recorded(start, parts)
    # With no pretraining, the trainer's own limits hold here.
    own = config.trainer if sources.recordings else DictConfig({})
    limits = settings.epochs * stream.block_size, own.get("max_steps")
    config.trainer.max_steps = min(limit for limit in limits if limit is not None)
    config.trainer.max_time = (
        own.get("max_time") if settings.max_time is None else settings.max_time
    )
    config.validation.checks, config.validation.patience = 2 * settings.epochs, settings.patience
    config.optimizer.weight_decay = 0.0
    with open_dict(config):
        # Or an average with a long memory would end the few epochs near its start.
        config.optimizer.ema_warmup = True
        if settings.select:
            config.validation.select = settings.select
        # However few the steps are, a site's links must be able to move by a few units of log odds.
        config.optimizer.site_rate = float(np.clip(_SITE_STEPS / max(1, limits[0]), 0.1, 4))
    validation = course_of(config).validation(
        start, list(zip(sources.training, held_out, strict=True)), 1.0
    )
    fit(config, folder, start, stream, validation, sources.all, title="fine-tuning")
