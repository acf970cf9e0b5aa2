"""One stage of a run, under Lightning."""

import ctypes
import platform
import warnings
from functools import partial
from pathlib import Path

import torch
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from omegaconf import DictConfig

from smd.data.files import remove_partial_files
from smd.model.checkpoint import Checkpoint
from smd.nn.compiling import compile_network
from smd.training.clock import Clock, parse_duration
from smd.training.config.settings import resolved
from smd.training.courses.base import Validation
from smd.training.courses.choice import course_of
from smd.training.data.sources import Source
from smd.training.data.streams import Stream
from smd.training.module import DecoderModule
from smd.training.run.hardware import Banner, is_first_rank, make_trainer
from smd.training.run.loggers import own_callbacks, stage_logger
from smd.training.run.metrics import Metrics
from smd.training.run.signals import Signals
from smd.training.run.state import STATE_FILE, StateFiles, read_state
from smd.training.run.supervisor import BEST_FILE, Supervisor
from smd.training.run.vanishing import VanishingGradient

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def fit(
    config: DictConfig,
    folder: Path,
    start: Checkpoint,
    stream: Stream,
    validation: Validation,
    sources: list[Source],
    *,
    title: str,
) -> None:
    """Train from `start`, or from the state in `folder` if there is one."""
    options = resolved(config.trainer)
    clock = Clock(options.pop("max_steps"), parse_duration(options.pop("max_time")))
    callbacks = own_callbacks(config)
    supervisor = Supervisor(
        folder=folder,
        start=start,
        clock=clock,
        validation=validation,
        settings=config.validation,
        title=title,
        listeners=callbacks,
    )
    leads = is_first_rank()
    if leads:
        folder.mkdir(parents=True, exist_ok=True)
    state = folder / STATE_FILE if (folder / STATE_FILE).exists() else None
    if state is not None:
        stored = read_state(state)["callbacks"]
        for callback in (clock, supervisor):
            callback.load_state_dict(stored[callback.state_key])
    elif clock.progress >= 1 and leads:
        start.save(folder / BEST_FILE)
    if clock.progress >= 1 or supervisor.out_of_patience:
        return

    tune_process(config.threads, config.tf32)
    if leads:
        remove_partial_files(folder)
    course = course_of(config)
    network = course.network(start, config.backend, sources)
    loss, graphs = course.loss(stream, network), config.cuda_graphs
    module = DecoderModule(network, loss, stream, clock, config.optimizer, graphs)
    if config.compile:  # After the moving average has copied it.
        compile_network(network, config.compile)
    ours = (
        Banner(),
        clock,
        Metrics(clock),
        VanishingGradient(clock, partial(course.why_no_gradient, stream)),
    )
    signals = Signals(folder / STATE_FILE)
    with stage_logger(config, folder) as logger, warnings.catch_warnings():
        trainer = make_trainer(
            options,
            max_epochs=-1,
            # The one epoch never ends. Any value but 1 makes callbacks act at our checks instead.
            check_val_every_n_epoch=2,
            callbacks=[*ours, supervisor, *callbacks, signals],
            logger=logger,
            plugins=[StateFiles()],
            enable_checkpointing=any(isinstance(one, ModelCheckpoint) for one in callbacks),
            enable_progress_bar=any(isinstance(one, ProgressBar) for one in callbacks),
            enable_model_summary=False,
            use_distributed_sampler=False,
        )
        # The stream resumes by itself, and needs no workers to keep up with a CPU.
        warnings.filterwarnings(
            "ignore", ".*(does not have many workers|resuming from a checkpoint).*"
        )
        warnings.filterwarnings("ignore", ".*LeafSpec.*")
        with signals.handled(trainer):
            trainer.fit(module, ckpt_path=state)
    if leads:
        supervisor.warn_if_beaten()


def tune_process(threads: int | None, tf32: bool = False) -> None:
    if tf32:
        torch.backends.cuda.matmul.allow_tf32 = True
    if threads is not None:
        torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    if platform.libc_ver()[0] == "glibc":
        # Or each step's activations go back to the system, and fault in again page by page.
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 1 << 30)
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 1 << 25)
