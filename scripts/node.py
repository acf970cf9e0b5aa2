"""Runs this clone on a node with no network, from what scripts/pack.py left in offline/.

  node.py check [PYTEST OPTIONS]    test the kernels on the GPU, or else in Triton's interpreter
  node.py train --minutes M RUN...  train for that long; the same command goes on after a stop
  node.py bench [OVERRIDES]         or any other command of smd
  node.py SCRIPT.py [ARGUMENTS]

It installs nothing, and needs only the standard library.
"""

import argparse
import hashlib
import io
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import time
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACK = ROOT / "offline"
WHEELS, EXTENSIONS = PACK / "wheels", PACK / "extensions.zip"
_PIECES, _PIECE_BYTES = "runs.tar.[0-9][0-9]", 16_000_000
_FINISHED = "finished"
_SECONDS_TO_SAVE = 25
_LAST_LINES = 4


def fingerprint() -> bytes:
    """Of all that the compiled modules depend on."""
    digest = hashlib.sha256()
    for path in sorted((ROOT / "smd").rglob("*")):
        if path.suffix in (".pyx", ".pxd", ".h", ".cpp"):
            digest.update(path.read_bytes())
    return f"{sysconfig.get_config_var('SOABI')} {digest.hexdigest()[:12]}".encode()


def unpack(site: Path) -> None:
    """Lays out smd and its packed needs, and makes each later process import them."""
    if not EXTENSIONS.exists():
        sys.exit(f"There is no {EXTENSIONS}. Run scripts/pack.py where there is a network.")
    with zipfile.ZipFile(EXTENSIONS) as extensions:
        if extensions.comment != fingerprint():
            sys.exit(
                f"{PACK} was packed for other C++ or another Python ({extensions.comment.decode()}"
                f", and not {fingerprint().decode()}). Run scripts/pack.py again."
            )
    skipped = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "smd", site / "smd", ignore=skipped)
    for name in "configs", "checkpoints":
        (site / "smd" / name).symlink_to(ROOT / name)
    for archive in EXTENSIONS, *WHEELS.glob("*.whl"):
        shutil.unpack_archive(archive, site, "zip")
    paths = filter(None, [str(site), os.environ.get("PYTHONPATH")])
    # The safe path keeps Python from the clone's own smd/, which has no compiled modules.
    os.environ.update(PYTHONPATH=os.pathsep.join(paths), PYTHONSAFEPATH="1", PYTHONUNBUFFERED="1")


def python(*words: str | Path, **variables: str) -> int:
    return subprocess.run([sys.executable, *words], env=os.environ | variables).returncode


def check(options: list[str]) -> int:
    # Other files may import packages that the node lacks.
    files = [one for one in (ROOT / "tests").rglob("test_*.py") if "CUDA" in one.read_text()]
    pytest = "-m", "pytest", "-q", "-p", "no:cacheprovider", *options
    failed = python(*pytest, "-m", "gpu", *sorted(files))
    if failed or not python("-c", "import torch; raise SystemExit(not torch.cuda.is_available())"):
        return failed
    print("There is no GPU, so the kernels run in Triton's interpreter.", flush=True)
    return python(*pytest, ROOT / "tests/kernels/test_triton.py", TRITON_INTERPRET="1")


def train(arguments: list[str], began: float) -> int:
    parser = argparse.ArgumentParser(prog="node.py train")
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="overrides of smd train with output=, in quotes")
    add("--minutes", type=float, required=True, help="stop any run that has not ended by then")
    add("--save", type=Path, metavar="FOLDER", help="for the runs, as runs.tar in pieces of 16 MB")
    flags, runs = parser.parse_args(arguments), {}
    for words in map(shlex.split, flags.runs):
        folder = Path(dict(word.partition("=")[::2] for word in words).get("output", ""))
        if not folder.name or folder.is_absolute() or ".." in folder.parts or folder in runs:
            parser.error("each RUN needs its own output=, below the current folder")
        runs[folder] = words
    if flags.save:
        flags.save.mkdir(parents=True, exist_ok=True)
    restore([folder for folder in runs if not folder.exists()])
    waiting = {one: words for one, words in runs.items() if not (one / _FINISHED).exists()}
    codes = run_together(waiting, began + 60 * flags.minutes)
    for folder, code in codes.items():
        if code == 0:
            (folder / _FINISHED).touch()
        print(*log_of(folder).read_text(errors="replace").splitlines()[-_LAST_LINES:], sep="\n")
    stops = 128 + signal.SIGTERM, -signal.SIGTERM, -signal.SIGKILL
    outcomes = {0: _FINISHED} | dict.fromkeys(stops, "stopped; repeat the command to go on")
    for folder in runs:
        print(f"{folder}: {outcomes.get(codes.get(folder, 0), f'failed; see {log_of(folder)}')}")
    if flags.save:
        save(list(runs), flags.save)
    return int(any(code not in outcomes for code in codes.values()))


def log_of(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.log")


def run_together(runs: dict[Path, list[str]], deadline: float) -> dict[Path, int]:
    """They share the GPU, and each gets an equal share of the cores. Returns their exit codes."""
    workers = max(0, len(os.sched_getaffinity(0)) // max(1, len(runs)) - 1)
    processes = {}
    for folder, words in runs.items():
        folder.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "smd", "train", f"data.workers={workers}", *words]
        with log_of(folder).open("a") as log:
            processes[folder] = subprocess.Popen([*command, "resume=true"], stdout=log, stderr=log)

    def signal_at(end: float, number: signal.Signals) -> None:
        while time.monotonic() < end and any(one.poll() is None for one in processes.values()):
            time.sleep(0.1)
        for process in processes.values():
            process.send_signal(number)

    signal_at(deadline, signal.SIGTERM)
    signal_at(time.monotonic() + _SECONDS_TO_SAVE, signal.SIGKILL)
    return {folder: process.wait() for folder, process in processes.items()}


def save(folders: list[Path], target: Path) -> None:
    """A finished run leaves out its training state, which is most of its size."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for folder in folders:
            left_out = "state.ckpt" if (folder / _FINISHED).exists() else None
            for path in log_of(folder), *sorted(folder.rglob("[!.]*")):
                if path.is_file() and path.name != left_out:
                    archive.add(path)
    for piece in target.glob(_PIECES):
        piece.unlink()
    whole = buffer.getbuffer()
    for number, start in enumerate(range(0, len(whole), _PIECE_BYTES)):
        (target / f"runs.tar.{number:02}").write_bytes(whole[start : start + _PIECE_BYTES])
    print(f"Saved {len(whole) / 2**20:.1f} MiB in {target}. Unpack it: cat runs.tar.* | tar x")


def restore(folders: list[Path]) -> None:
    """From the pieces of an earlier job, if they were put in the pack."""
    if pieces := sorted(PACK.glob(_PIECES)):
        with tarfile.open(fileobj=io.BytesIO(b"".join(map(Path.read_bytes, pieces)))) as archive:
            for member in archive:
                path = Path(member.name)
                if any(path.is_relative_to(one) or path == log_of(one) for one in folders):
                    archive.extract(member, filter="data")


def main() -> int:
    began, (command, *arguments) = time.monotonic(), sys.argv[1:] or ["--help"]
    if command in ("-h", "--help"):
        print(__doc__)
        return 0
    with tempfile.TemporaryDirectory() as site:
        unpack(Path(site))
        if command == "check":
            return check(arguments)
        if command == "train":
            return train(arguments, began)
        return python(*[] if command.endswith(".py") else ["-m", "smd"], command, *arguments)


if __name__ == "__main__":
    sys.exit(main())
