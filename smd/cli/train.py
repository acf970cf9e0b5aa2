"""smd train: Hydra's command line."""

import argparse
import itertools
import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from smd.extras import require
from smd.training.config.files import readable_yaml
from smd.training.config.overrides import key_of, literal, quoted

_HYDRA_FLAGS = (
    "--cfg --config-dir --config-name --config-path --experimental-rerun --help --hydra-help "
    "--info --multirun --package --resolve --run --shell-completion --version"
)
# Flags of the other commands, and the keys that do their work here.
_KEY_OF_FLAG = {
    **{name: f"data.{name}" for name in ("code", "noise", "p", "patch", "rounds", "split")},
    **{name: f"trainer.{name}" for name in ("max_steps", "max_time")},
    **{"dem": "circuit", "out": "output", "checkpoint": "init", "data": "data.root"},
}


class _JobFailed(BaseException):
    """Carries an error past Hydra, which would print a line of its own for an Exception."""


def run(argv: Sequence[str]) -> None:
    if "--keys" in argv:
        require("lightning", extra="train")
        from smd.training.config.keys import described

        print(described())
        return
    _refuse_flags(argv)
    hydra = require("hydra", extra="train")
    omegaconf = require("omegaconf", extra="train")
    from smd.training.sweep_guard import SweepGuard, SweepRefused

    sweeping = bool({"-m", "--multirun"} & set(argv))
    command_line, SweepGuard.folder = sys.argv, None
    sys.argv = ["smd train", *(quoted(word, sweeping) for word in _with_own_recipe(argv))]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        try:
            with _lazy_help_allowed(), readable_yaml():
                hydra.main("pkg://smd.configs", "train", version_base="1.3")(_job)()
        except _JobFailed as failure:
            raise failure.args[0] from failure.args[0].__cause__
    except (hydra.errors.HydraException, omegaconf.errors.OmegaConfBaseException) as error:
        from smd.training.config.settings import explained

        raise ValueError(explained(error)) from error
    except SweepRefused as refusal:
        raise ValueError(str(refusal)) from None
    finally:
        sys.argv = command_line
        if SweepGuard.folder is not None:
            from smd.training.run.sweep_table import sweep_table

            print(sweep_table(SweepGuard.folder) or "No run of the sweep started.")


def _with_own_recipe(argv: Sequence[str]) -> list[str]:
    """A user's folder of configs may hold recipe/EXPERIMENT_BUDGET.yaml beside its experiment."""
    given = dict(itertools.pairwise(argv))
    given |= dict(word.partition("=")[::2] for word in argv if "=" in word)
    name = f"{given.get('experiment')}_{given.get('budget', 'cpu')}"
    folder = given.get("--config-dir") or given.get("-cd")
    exists = (
        folder
        and "experiment" in given
        and os.path.isfile(os.path.join(folder, "recipe", f"{name}.yaml"))
    )
    words = list(argv)
    if exists and "recipe" not in given:  # Hydra wants its overrides side by side.
        words.insert(words.index(f"experiment={given['experiment']}"), f"recipe={name}")
    return words


@contextmanager
def _lazy_help_allowed() -> Iterator[None]:
    """From Python 3.14, argparse checks that each help is a string. One of Hydra's is not."""
    parser: Any = argparse.ArgumentParser
    check = getattr(parser, "_check_help", None)
    if check is not None:
        parser._check_help = lambda *_: None
    try:
        yield
    finally:
        if check is not None:
            parser._check_help = check


def _refuse_flags(argv: Sequence[str]) -> None:
    """Answer `--circuit F` with `circuit=F`."""
    for word, following in zip(argv, [*argv[1:], "--"], strict=False):
        flag, _, value = word.partition("=")
        name = flag[2:].replace("-", "_")
        # Hydra takes the start of a flag too, as in --multi.
        is_hydras = len(name) > 1 and any(one.startswith(flag) for one in _HYDRA_FLAGS.split())
        if flag.startswith("--") and name and not is_hydras:
            if not value:
                value = "true" if following.startswith("--") or flag == "--resume" else following
            override = shlex.quote(f"{_KEY_OF_FLAG.get(name, name)}={value}")
            raise ValueError(
                f"Training takes key=value in place of flags: write {override}, not {flag}. "
                "smd train --keys lists the keys."
            )


def _job(config: Any) -> None:
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    hydra = HydraConfig.get()
    sweeping = hydra.mode == RunMode.MULTIRUN
    try:
        _train(config, hydra, sweeping)
    except Exception as error:
        if sweeping:  # There Hydra's line says which job it was, and the other jobs go on.
            raise
        raise _JobFailed(error) from None


def _train(config: Any, hydra: Any, sweeping: bool) -> None:
    require("lightning", extra="train")
    from omegaconf import OmegaConf

    from smd.training.run.hardware import is_first_rank
    from smd.training.run.launch import launch
    from smd.training.run.resuming import effective_config
    from smd.training.run.sweep_table import own_overrides, record_run

    written: Any = OmegaConf.to_container(config)
    time_stamped = not sweeping and "${now:" in str(written["output"])
    output = hydra.runtime.output_dir if sweeping else str(config.output)
    config.output = literal(output)
    overridden = [key_of(word) for word in hydra.overrides.task]
    best, own = None, own_overrides(hydra.overrides.task, Path(hydra.sweep.dir)) if sweeping else ""
    if sweeping:
        print(f"Run {hydra.job.num}: {own}", flush=True)
    try:
        if best := launch(effective_config(config, overridden), time_stamped=time_stamped):
            print(f"The best weights are in {best}")
    finally:
        if sweeping and is_first_rank():
            record_run(Path(output), own, finished=best is not None)
