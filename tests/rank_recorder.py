"""A logger target for tests. Each rank makes one, which is a way to watch steps in its process."""

import hashlib
import json
import os
from pathlib import Path

import torch
from lightning.pytorch.loggers import CSVLogger

from smd.training.module import DecoderModule

RECORD_RANKS = "logger._target_=rank_recorder.logger"
BROADCASTS = []


def logger(**options):
    if DecoderModule.on_train_batch_end is not record:
        DecoderModule.on_train_batch_end = record
        broadcast = torch.distributed.broadcast
        torch.distributed.broadcast = lambda *a, **k: BROADCASTS.append(1) or broadcast(*a, **k)
    return CSVLogger(**options)


def digest(*tensors):
    return hashlib.sha256(
        b"".join(one.detach().cpu().numpy().tobytes() for one in tensors)
    ).hexdigest()


def record(module, outputs, batch, index):
    rank, step = module.global_rank, module.trainer.global_step
    if os.environ.get("FAIL_AT") == f"rank {rank} step {step}":
        raise OSError("No space left on device")
    shots = [
        shot
        for part in batch.parts()
        for shot in part.defects.positions.tensor_split(part.defects.offsets[1:-1].tolist())
    ]
    row = {
        "step": step,
        "shots": [shot.tolist() for shot in shots],
        "detectors": batch.detectors,
        "weights": digest(*module.parameters()),
        "broadcasts": len(BROADCASTS),
    }
    with Path(module.logger.save_dir, f".rank{rank}").open("a") as file:
        print(json.dumps(row), file=file)


def steps_of(folder, rank):
    return [json.loads(line) for line in (folder / f".rank{rank}").read_text().splitlines()]
