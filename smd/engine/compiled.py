"""Runs checkpoints in compiled code, with no torch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.engine import _native
from smd.engine.defects import DefectReader
from smd.engine.triage import Referrals, triage_options
from smd.engine.weights import LANES, engine_weights
from smd.graph.edges import Indices
from smd.kernels.batch import DECODING_PRUNING
from smd.model.architecture import Architecture
from smd.model.checkpoint import Checkpoint

_NO_CHANGES = np.zeros((0, 1), np.float32)


def engine_runs(architecture: Architecture) -> bool:
    widths = architecture.width, architecture.gate_width, architecture.link_width
    return all(width % LANES == 0 for width in widths)


class Engine:
    """Networks that share their tables, and so one pass of feature extraction."""

    def __init__(self, reader: DefectReader, members: Sequence[Checkpoint], threads: int) -> None:
        self.reader, self._threads = reader, threads
        sizes = [member.architecture for member in members]
        self.sums_pairings = all(one.readout == "pairing" for one in sizes)
        # A scan, or the paper's count of a site's defects, looks back without end.
        self.is_local = not any(one.scan or one.features == "paper" for one in sizes)
        self._reads_the_model_alone = not any(one.scan or one.num_features for one in sizes)
        weights = [engine_weights(member, reader.tables) for member in members]
        self._native = _native.Engine(reader.native, weights, DECODING_PRUNING._asdict())
        self._triage: _native.Triage | None = None
        if all(one.triage for one in sizes):
            self.start_triage()

    @property
    def triages(self) -> bool:
        return self._triage is not None

    def start_triage(self, referred: float = 0.0) -> None:
        """From now on, show the networks only the stretches that are in doubt, if that can be done.

        A stretch whose logit is within ±`referred` is left out of the logits, and returned.
        """
        if self._reads_the_model_alone and (
            options := triage_options(self.reader.tables, referred)
        ):
            triage = _native.Triage(self._native, options)
            self._triage = triage if triage.fits else None

    def add_logits(self, shots: Bits, total: NDArray[np.float64]) -> Referrals | None:
        """Add every member's logits for checked, bit-packed shots to `total`."""
        if self._triage is None:
            self._native.add_logits(shots, _NO_CHANGES, self._threads, total)
            return None
        return Referrals.of(self._triage.add_logits(shots, self._threads, total))

    def add_soft_logits(
        self, shots: Bits, changes: NDArray[np.float32], total: NDArray[np.float64]
    ) -> None:
        """With no triage. A row of `changes` is 1, and then each soft edge's factor on its odds."""
        assert changes.shape == (len(shots), 1 + self.reader.num_soft_edges)
        self._native.add_logits(shots, changes, self._threads, total)

    def link_scores(self, shots: Bits) -> NDArray[np.float32]:
        """The first member's score for each link of `reader.read(shots)`."""
        return self._native.link_scores(shots)

    def stream(self, order: Indices, starts: Indices, known: Indices) -> _native.Stream:
        return _native.Stream(self._native, self._triage, order, starts, known)
