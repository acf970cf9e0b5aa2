"""Build every C++ extension with the address and undefined-behaviour sanitizers, and test it.

    python scripts/sanitize.py [extensions] [pytest arguments]

Name .pyx files to sanitize only those. To fuzz the reader of error models for longer:

    SMD_FUZZ_CASES=99999 python scripts/sanitize.py smd/graph/_reader.pyx tests/graph/test_reader.py

Needs g++ on Linux. The build goes to build/sanitized, so the installed package stays as it is.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COPY = ROOT / "build" / "sanitized"
DEFAULT_TESTS = [
    *(f"tests/decoders/test_{name}.py" for name in ("tesseract", "cascade", "beam", "neural")),
    "tests/decoders/test_every_decoder.py",
    "tests/graph",
    *(f"tests/decoders/test_{name}.py" for name in ("general", "core", "soft", "priors")),
    "tests/decoders/test_gaps_and_errors.py",
    "tests/decoders/test_cascade_unmatched.py",
    "tests/decoders/test_sliding.py",
    "tests/decoders/test_osd.py",
    "tests/decoders/test_osd_network.py",
    "tests/libsmd/test_library.py",
    "tests/analysis/test_splitting.py",
    "tests/nn/test_dataset.py",
    "tests/matching",
    "tests/training/test_own_shots.py",
    "tests/kernels/test_cpu.py",
    "tests/kernels/test_general.py",
    "tests/model",
]
SANITIZERS = "-fsanitize=address,undefined -fno-sanitize-recover=all"
_COMPILE_FLAGS = f"{SANITIZERS} -D_GLIBCXX_ASSERTIONS"

# Fails unless the tests pass and each extension was loaded from the sanitized copy.
RUN_TESTS = """
import pathlib, sys, pytest
if status := pytest.main(sys.argv[1:]):
    sys.exit(status)
for source in pathlib.Path("smd").rglob("*.pyx"):
    module = sys.modules.get(".".join(source.with_suffix("").parts))
    if module is None or pathlib.Path.cwd() not in pathlib.Path(module.__file__).parents:
        sys.exit(f"No test ran the sanitized build of {source}.")
"""


def build(only: list[Path]) -> None:
    shutil.rmtree(COPY / "smd", ignore_errors=True)
    shutil.copytree(ROOT / "smd", COPY / "smd", ignore=shutil.ignore_patterns("__pycache__"))
    for source in list(COPY.glob("smd/**/*.pyx")):
        if only and source.relative_to(COPY) not in only:
            source.unlink()  # Its ordinary build serves.
        else:
            for built in source.parent.glob(f"{source.stem}.*.so"):
                built.unlink()
    for name in ("configs", "checkpoints"):
        shutil.copytree(ROOT / name, COPY / "smd" / name)
        shutil.copytree(ROOT / name, COPY / name, dirs_exist_ok=True)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy2(ROOT / name, COPY)
    # Line numbers for the reports, and a build that takes minutes less.
    setup = (ROOT / "setup.py").read_text().replace('"-O3"', '"-O1"').replace('"-g0"', '"-g1"')
    (COPY / "setup.py").write_text(setup)
    flags = {"CPPFLAGS": _COMPILE_FLAGS, "LDFLAGS": SANITIZERS}
    subprocess.run(
        [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"],
        cwd=COPY,
        env=os.environ | flags | {"CC": "gcc", "CXX": "g++"},
        check=True,
    )


def library(name: str) -> str:
    return subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()


def main() -> int:
    build([Path(word).resolve().relative_to(ROOT) for word in sys.argv if word.endswith(".pyx")])
    given = [word for word in sys.argv[1:] if not word.endswith(".pyx")]
    arguments = [
        str(ROOT / argument) if argument.startswith("tests") else argument
        for argument in given or DEFAULT_TESTS
    ]
    environment = {
        # Python is no C++ program, so exceptions need libstdc++ loaded along with the sanitizer.
        "LD_PRELOAD": f"{library('libasan.so')} {library('libstdc++.so')}",
        "ASAN_OPTIONS": "detect_leaks=0",  # Python keeps memory until it exits.
        "UBSAN_OPTIONS": "print_stacktrace=1",
        "PYTHONPATH": str(COPY),
        "CPPFLAGS": _COMPILE_FLAGS,  # for a test that compiles a driver
    }
    command = [sys.executable, "-c", RUN_TESTS, "-q", "--capture=sys", *arguments]
    return subprocess.run(command, cwd=COPY, env=os.environ | environment).returncode


if __name__ == "__main__":
    sys.exit(main())
