"""The training state file, from which a killed run goes on."""

import io
import pickle
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from smd.data.files import StrPath, atomic_path

STATE_FILE = "state.ckpt"
FORMAT_VERSION = 2


def read_state(path: StrPath) -> dict[str, Any]:
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        version = int(state["smd_format"])
    except (
        RuntimeError,
        pickle.UnpicklingError,
        EOFError,
        LookupError,
        TypeError,
        OSError,
    ) as error:
        raise ValueError(
            f"{path} is damaged, or not a training state. Start a new run with "
            f"init={Path(path).with_name('best.safetensors')}."
        ) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has state format {version}, and this smd reads up to {FORMAT_VERSION}. "
            "Upgrade smd."
        )
    if version == 1:  # It had the weights of a loss beside the network's.
        weights = state["state_dict"]
        for name in [name for name in weights if name.startswith("head.")]:
            weights[f"loss.{name}"] = weights.pop(name)
    return state


class StateFiles(TorchCheckpointIO):
    """Lightning's checkpoints, versioned, written atomically and read without running code."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *args: Any, **_: Any) -> None:
        # Through memory, so that a full disk is an OSError and not torch's RuntimeError.
        buffer = io.BytesIO()
        torch.save({**checkpoint, "smd_format": FORMAT_VERSION}, buffer)
        Path(path).parent.mkdir(parents=True, exist_ok=True)  # For a user's ModelCheckpoint.
        with atomic_path(path) as scratch:
            scratch.write_bytes(buffer.getbuffer())

    def load_checkpoint(self, path: Any, *args: Any, **_: Any) -> dict[str, Any]:
        return read_state(path)
