import itertools
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from evaluation_helpers import assert_refused
from omegaconf import OmegaConf
from training_runs import QUICK, SHORT_SHOTS

from smd.cli.main import main
from smd.training.config.compose import compose_config
from smd.training.config.overrides import quoted


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["--circuit", "mine.stim"], "write circuit=mine.stim, not --circuit"),
        (["distance=5", "--dem=my model.dem"], "write 'circuit=my model.dem'"),
        (["--p", "0.002"], "write data.p=0.002"),
        (["--max-steps", "9"], "write trainer.max_steps=9"),
        (["--resume", "output=run"], "write resume=true"),
    ],
)
def test_a_flag_is_answered_with_its_key(capsys, words, advice):
    assert_refused(capsys, advice, "train", *words)


def test_runs_and_sweeps_that_start_in_one_second_each_get_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ticks = itertools.count()
    clock = SimpleNamespace(now=lambda: datetime(2026, 1, 1, microsecond=next(ticks)))
    monkeypatch.setattr("hydra.core.utils.datetime", clock)
    command = ["train", *QUICK, *SHORT_SHOTS, "trainer.max_steps=0"]
    for words in ["seed=1"], ["seed=2"], ["seed=3,4", "-m"], ["seed=5", "-m"]:
        assert main([*command, *words]) == 0
    seeds = [
        [OmegaConf.load(path).seed for path in sorted(folder.rglob("config.yaml"))]
        for folder in sorted(Path("runs").iterdir())
    ]
    assert seeds == [[1], [2], [3, 4], [5]]


@pytest.mark.parametrize("key", ["shots", "flips", "measurements", "sweep"])
def test_a_file_of_shots_may_have_any_name(tmp_path, monkeypatch, key):
    monkeypatch.chdir(tmp_path)
    for name in "d=3,p=0.001.b8", "données (1).b8", "1.01":
        Path(name).touch()
        for sweeping in False, True:
            assert compose_config([quoted(f"{key}={name}", sweeping)])[key] == name
    assert compose_config([quoted(f"{key}=d${{distance}}.b8", False)])[key] == "d3.b8"
