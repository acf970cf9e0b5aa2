"""Finds checkpoints: by path, among the shipped ones, or on the Hugging Face Hub."""

from functools import cache
from importlib import resources
from pathlib import Path

from smd.extras import require
from smd.model.checkpoint import Checkpoint

HUB_PREFIX = "hf://"


def shipped_folder() -> Path:
    return Path(str(resources.files("smd.checkpoints")))


@cache
def shipped_files() -> dict[str, list[Path]]:
    """By name. The files NAME.1.safetensors, NAME.2.safetensors, ... make an ensemble."""
    found: dict[str, list[Path]] = {}
    for path in sorted(shipped_folder().glob("*.safetensors")):
        found.setdefault(path.name.partition(".")[0], []).append(path)
    return found


@cache
def shipped(name: str) -> list[Checkpoint]:
    return [Checkpoint.load(path) for path in shipped_files()[name]]


def load_checkpoints(name: str) -> list[Checkpoint]:
    """The file at that path or address, or else the shipped networks of that name."""
    if name in shipped_files() and not Path(name).is_file():
        return shipped(name)
    return [Checkpoint.load(local_name(name))]


def local_name(name: str) -> str:
    """The path of an hf:// file in the hub's cache, fetched if need be. Other names stay."""
    if not name.startswith(HUB_PREFIX):
        return name
    hub = require("huggingface_hub", extra="hub")
    if not hasattr(hub, "parse_hf_uri"):
        raise ImportError('hf:// needs a newer library. Run: pip install "huggingface_hub>=1.16"')
    try:
        address = hub.parse_hf_uri(name)
        if address.is_bucket or {"", ".", ".."} & set(address.path_in_repo.split("/")):
            raise ValueError("It names no file of a repository.")
    except ValueError as error:
        raise ValueError(
            f"Write a hub address as hf://owner/repo/file or hf://owner/repo@revision/file, "
            f"not {name!r}. {error}"
        ) from error
    try:
        return hub.hf_hub_download(
            address.id, address.path_in_repo, repo_type=address.type, revision=address.revision
        )
    # Its errors have no common base across its releases and their HTTP libraries.
    except Exception as error:
        raise OSError(
            f"Cannot fetch {name} ({type(error).__name__}: {error}). Check the address and the "
            "connection. A private repository needs HF_TOKEN."
        ) from error
