"""Install smd with the lowest or the newest versions that it allows, and test that install.

    python scripts/check_versions.py lowest
    python scripts/check_versions.py lowest --extras hub report
    python scripts/check_versions.py newest --python /path/to/python3.14

Other arguments go to pytest. `export` needs a later torch than `train`, so by default it gets an
environment of its own. Each torch from PyPI takes gigabytes.
"""

import argparse
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
CORE_TESTS = [
    "tests/data",
    "tests/decoders/test_sinter_adapter.py",
]
# These need several extras at once.
WHOLE_TESTS = [
    "tests/test_documented_names.py",
    "tests/test_stored_formats.py",
    "tests/analysis",
    "tests/decoders/test_every_decoder.py",
]
EXTRA_TESTS = {
    "train": ["tests/test_stored_formats.py", "tests/cli/test_seen_shots.py"],
    "baselines": ["tests/decoders/test_baselines.py"],
    "chromobius": ["tests/decoders/test_peers.py::test_chromobius_answers_as_the_package_does"],
    "relay": [
        "tests/decoders/test_peers.py::test_relay_reads_one_basis_as_if_the_circuit_had_no_other"
    ],
    "maxsat": ["tests/decoders/test_maxsat.py::test_cost_equals_exhaustive_search"],
    "report": ["tests/analysis/test_comparison.py"],
    "wandb": ["tests/training/test_runs.py::test_wandb_logs_offline"],
    "tensorboard": [
        "tests/training/test_config.py::test_tensorboard_has_one_curve_across_a_resume"
    ],
    "hub": ["tests/test_hub.py"],
    "slurm": ["tests/training/test_distributed.py::test_a_sweep_through_submitit"],
    "dask": ["tests/analysis/test_executors.py"],
    "cuda": ["tests/kernels/test_triton.py"],
    "export": ["tests/nn/test_export.py"],
}
DEFAULT_EXTRAS = {
    "lowest": [[name for name in EXTRA_TESTS if name != "export"], ["export"]],
    "newest": [["train", "baselines", "chromobius", "maxsat", "report", "wandb", "slurm"]],
}


def requirements_of(extras: list[str]) -> list[str]:
    found = list(PROJECT["dependencies"])
    for requirement in (one for name in extras for one in PROJECT["optional-dependencies"][name]):
        own = re.fullmatch(rf"{PROJECT['name']}\[(.*)\]", requirement)
        found += requirements_of(own[1].split(",")) if own else [requirement]
    return list(dict.fromkeys(found))


def lower_bounds(extras: list[str]) -> list[str]:
    """Where two extras bound one package, the higher bound."""
    pins: dict[tuple[str, str], str] = {}
    for requirement in requirements_of(extras):
        found = re.fullmatch(r"([\w-]+)[>=]=([^,;]+)[^;]*(.*)", requirement)
        if found is None:
            raise ValueError(f"Give {requirement} a lower bound.")
        name, version, marker = found.groups()
        pins[name, marker] = max(version, pins.get((name, marker), "0"), key=_numbers)
    return [f"{name}=={version}{marker}" for (name, marker), version in pins.items()]


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)]


def check(arguments: argparse.Namespace, extras: list[str], tests: list[str]) -> int:
    venv = ROOT / "build" / f"venv-{arguments.versions}-{extras[0]}"
    python = str(venv / "bin" / "python")
    subprocess.run([arguments.python, "-m", "venv", venv], check=True)
    wanted = lower_bounds(extras) if arguments.versions == "lowest" else requirements_of(extras)
    subprocess.run([python, "-m", "pip", "install", ROOT, "pytest", *wanted], check=True)
    subprocess.run([python, "-m", "pip", "freeze"], check=True)
    if not tests:
        own = [test for name in extras for test in EXTRA_TESTS[name]]
        is_whole = set(extras) >= set(DEFAULT_EXTRAS["newest"][0])
        tests = list(dict.fromkeys([*CORE_TESTS, *own, *WHOLE_TESTS * is_whole]))
    # The safe path keeps the clone from hiding the installed package.
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"}
    return subprocess.run(
        [python, "-m", "pytest", "-q", *tests], cwd=ROOT, env=environment
    ).returncode


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("versions", choices=list(DEFAULT_EXTRAS))
    parser.add_argument("--python", default=sys.executable, help="default: this one")
    parser.add_argument("--extras", nargs="+", choices=list(EXTRA_TESTS), metavar="NAME")
    arguments, tests = parser.parse_known_args()
    groups = [arguments.extras] if arguments.extras else DEFAULT_EXTRAS[arguments.versions]
    return max([check(arguments, extras, tests) for extras in groups])


if __name__ == "__main__":
    sys.exit(main())
