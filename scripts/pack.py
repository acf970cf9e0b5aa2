"""Packs what this clone needs on a node with no network, into its folder offline/.

Run it with the node's version of Python, on a Linux that is no newer than the node's. Then copy
the clone there, and use scripts/node.py. Pack again after a change to C++ or Cython.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

from node import EXTENSIONS, PACK, ROOT, WHEELS, fingerprint

# The node is taken to have torch, Triton, Lightning and the usual scientific packages.
_OURS = ("stim", "sinter", "pymatching", "hydra-core")
_HYDRAS = ("omegaconf>=2.2,<2.4", "antlr4-python3-runtime==4.9.*")


def build_wheels(folder: Path, *requirements: str) -> None:
    command = sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder
    subprocess.run([*command, *requirements], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("more", nargs="*", metavar="PACKAGE", help="others that the node lacks")
    more = parser.parse_args().more
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = [*project["dependencies"], *project["optional-dependencies"]["train"]]
    PACK.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        ours = [need for need in needs if need.startswith(_OURS)]
        build_wheels(scratch / "wheels", *ours, *_HYDRAS, *more)
        build_wheels(scratch, str(ROOT))
        # The rest of our wheel is in the clone, where it can still be edited.
        with (
            zipfile.ZipFile(next(scratch.glob("*.whl"))) as wheel,
            zipfile.ZipFile(EXTENSIONS, "w", zipfile.ZIP_DEFLATED) as extensions,
        ):
            for member in (one for one in wheel.namelist() if one.endswith(".so")):
                extensions.writestr(member, wheel.read(member))
            extensions.comment = fingerprint()
        shutil.rmtree(WHEELS, ignore_errors=True)
        shutil.move(scratch / "wheels", WHEELS)
    size = sum(path.stat().st_size for path in PACK.rglob("*") if path.is_file())
    print(f"{PACK} holds {size / 2**20:.1f} MiB. git ignores it, so copy it with the clone.")


if __name__ == "__main__":
    main()
