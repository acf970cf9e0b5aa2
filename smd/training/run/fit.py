"""One stage of a run, under Lightning."""

import ctypes
import platform
import warnings
from pathlib import Path

import torch
from omegaconf import DictConfig

from smd.data.files import remove_partial_files
from smd.model.checkpoint import Checkpoint
from smd.nn.network import Network
from smd.training.data.streams import Stream
from smd.training.module import DecoderModule
from smd.training.run.clock import Clock, parse_duration
from smd.training.run.hardware import Banner, is_first_rank, make_trainer
from smd.training.run.loggers import stage_logger
from smd.training.run.run_folder import resolved
from smd.training.run.signals import Signals
from smd.training.run.state import STATE_FILE, StateFiles, read_state
from smd.training.run.supervisor import BEST_FILE, Supervisor
from smd.training.run.validation import Validation

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def fit(
    config: DictConfig,
    folder: Path,
    start: Checkpoint,
    stream: Stream,
    validation: Validation,
    *,
    title: str,
) -> None:
    """Train from `start`, or from the state in `folder` if there is one."""
    options = resolved(config.trainer)
    clock = Clock(options.pop("max_steps"), parse_duration(options.pop("max_time")))
    supervisor = Supervisor(
        folder=folder,
        start=start,
        clock=clock,
        validation=validation,
        settings=config.validation,
        title=title,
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

    tune_process(config.threads)
    if leads:
        remove_partial_files(folder)
    network = Network.from_checkpoint(start, config.backend).train()
    module = DecoderModule(network, stream, clock, config.optimizer)
    signals = Signals(folder / STATE_FILE)
    with stage_logger(config, folder) as logger, warnings.catch_warnings():
        trainer = make_trainer(
            options,
            max_epochs=-1,
            callbacks=[Banner(), clock, supervisor, signals],
            logger=logger,
            plugins=[StateFiles()],
            enable_checkpointing=False,
            enable_progress_bar=False,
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


def tune_process(threads: int | None) -> None:
    if threads is not None:
        torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    if platform.libc_ver()[0] == "glibc":
        # Or each step's activations go back to the system, and fault in again page by page.
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 1 << 30)
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 1 << 25)
