"""Decoders that tell what happened on a worker. Workers import them from this folder."""

import os
import signal
import threading
from pathlib import Path

import pymatching


class Logged:
    """Matching, which notes in the folder `log` who builds it.

    Its checkpoint holds a number: it flips its answer on shots with that many events.
    Once, the process that has decoded `dies_after` shots is killed.
    """

    def __init__(self, dem, *, log, checkpoint=None, dies_after=None):
        self._matching = pymatching.Matching.from_detector_error_model(dem)
        self._log, self._left = Path(log), dies_after
        self._flipped = int(Path(checkpoint).read_text()) if checkpoint else -1
        with open(self._log / "builds", "a") as file:
            print(os.getpid(), threading.get_ident(), dem.num_detectors, checkpoint, file=file)

    def decode_batch(self, shots):
        if self._left is not None:
            self._left -= len(shots)
            if self._left < 0:
                self._die_once()
        return self._matching.decode_batch(shots) ^ (shots.sum(axis=1) == self._flipped)[:, None]

    def _die_once(self):
        try:
            (self._log / "killed").touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)
