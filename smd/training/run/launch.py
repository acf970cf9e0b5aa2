"""Starts a run: here, or in a new process for each device.

Lightning's own launcher runs the command line again, which would repeat a whole sweep, and give
each rank another time stamp. These processes get the finished config instead.
"""

import multiprocessing
import os
import signal
import socket
import threading
import traceback
import warnings
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import setup_globals
from lightning import Trainer
from omegaconf import DictConfig

from smd.networks.kernels.backends import choose_kernels
from smd.training.config.settings import check_settings, resolved
from smd.training.run import run_folder
from smd.training.run.hardware import make_trainer
from smd.training.run.stages import train

_LOOPBACK = "127.0.0.1"


def launch(config: DictConfig, *, time_stamped: bool = False) -> Path | None:
    """Train on `config.trainer.devices`. On the first rank, returns the best checkpoint's path.

    `time_stamped` says that the name of the output folder depends on when this process began.
    """
    check_settings(config)
    trainer = _idle_trainer(config)
    cluster = getattr(trainer.strategy, "cluster_environment", None)
    started_by_others = cluster is not None and cluster.creates_processes_externally
    if time_stamped and trainer.world_size > 1 and (started_by_others or trainer.num_nodes > 1):
        raise ValueError("Processes that start apart must share a folder. Give it with output=.")
    if cluster is not None:
        cluster.validate_settings(trainer.num_devices, trainer.num_nodes)
    if started_by_others or trainer.world_size == 1:
        return _train_here(config, trainer)
    if trainer.num_nodes > 1 and {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} - set(os.environ):
        raise ValueError(
            "trainer.num_nodes above 1 needs Slurm with a task for each device, or torchrun, "
            "or the variables MASTER_ADDR, MASTER_PORT and NODE_RANK."
        )
    if trainer.is_global_zero:
        run_folder.check_unused(config)
    return _train_in_processes(config, trainer.num_devices)


def _idle_trainer(config: DictConfig) -> Trainer:
    """Never trains. It knows what "auto" means here, and tells Lightning this process's rank."""
    options = resolved(config.trainer)
    del options["max_steps"], options["max_time"]
    with warnings.catch_warnings(action="ignore"):  # The real one repeats them.
        return make_trainer(options, plugins=[], logger=False)


def _train_here(config: DictConfig, idle: Trainer) -> Path | None:
    choose_kernels(config.backend, idle.strategy.root_device)  # Fails before any file is written.
    best = train(config)
    if idle.world_size > 1 and torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()
    return best if idle.is_global_zero else None


def _train_in_processes(config: DictConfig, count: int) -> Path | None:
    meeting = {}
    if config.trainer.num_nodes == 1:
        with socket.create_server((_LOOPBACK, 0)) as unused:
            port = str(unused.getsockname()[1])
        meeting = {"MASTER_ADDR": _LOOPBACK, "MASTER_PORT": port, "NODE_RANK": "0"}
    context = multiprocessing.get_context("spawn")
    processes, waiting, best = [], {}, None
    try:
        for rank in range(count):
            receiver, sender = context.Pipe(duplex=False)
            environment = meeting | {"LOCAL_RANK": str(rank)}
            arguments = config, HydraConfig.instance().cfg, environment, sender
            process = context.Process(target=_rank, args=arguments)
            process.start()
            sender.close()
            processes.append(process)
            waiting[receiver] = rank
        while waiting:
            ready: Any = wait(list(waiting))[0]
            best = _outcome(ready, waiting.pop(ready)) or best
        for process in processes:
            process.join()
    finally:
        for process in processes:
            process.kill()
            process.join()
    return best


def _outcome(receiver: Connection, rank: int) -> Path | None:
    try:
        outcome = receiver.recv()
    except EOFError:
        raise ChildProcessError(
            f"The process of rank {rank} died. Go on with the same output= and resume=true."
        ) from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _rank(config: DictConfig, hydra: Any, environment: dict[str, str], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C, by ending us all.
    watcher = threading.Thread(target=_exit_with_parent, daemon=True)
    watcher.start()
    os.environ.update(environment)
    multiprocessing.set_start_method(None, force=True)  # Data workers start as on one device.
    setup_globals()  # With the next line, for ${now:...} and ${hydra:...} in the config.
    HydraConfig.instance().cfg = hydra
    try:
        sender.send(_train_here(config, _idle_trainer(config)))
        return
    except (ValueError, OSError, ImportError) as error:
        kind = next(kind for kind in (ValueError, OSError, ImportError) if isinstance(error, kind))
        sender.send(kind(str(error)))
    except Exception:
        sender.send(RuntimeError(f"A rank failed.\n{traceback.format_exc()}"))
    # Stay, or the other ranks would report a lost connection in place of the cause.
    watcher.join()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
