"""The general network on soft readings."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.data.files import StrPath
from smd.data.limits import check_size
from smd.decoders.base import Decoded, decoded_from
from smd.decoders.neural.cautions import caution
from smd.decoders.neural.members import load_members, make_engines, names_of
from smd.decoders.neural.shipped import GENERAL
from smd.decoders.option_checks import check_integer
from smd.decoders.soft.base import SoftDecoder
from smd.decoders.soft.readout import Readings
from smd.decoders.stages import Ask
from smd.engine.compiled import engine_runs
from smd.engine.core import ExactCore
from smd.engine.views import SoftModelViews
from smd.graph.edges import Edges

# The network's tables are made for the circuit's own flip probabilities, within these.
_USUAL_FLIPS = (0.005, 0.1)
_LEAST_CHANGE = 1e-3


class SoftNeuralDecoder(SoftDecoder):
    """Each shot changes the odds of the edges that misreadings are, and of the links along them."""

    def __init__(
        self,
        circuit: stim.Circuit,
        *,
        checkpoint: StrPath | Sequence[StrPath] | None = None,
        threads: int = 1,
        **others: object,
    ) -> None:
        if others:
            raise ValueError(
                f"On soft readings, 'neural' has no option {min(others)!r}. "
                "Its options: checkpoint, threads."
            )
        super().__init__(circuit, checkpoint=checkpoint, threads=threads)
        check_integer("threads", threads, 1, 1024)
        readout = self._readout
        if (sizes := np.diff(readout.detectors.indptr)).max() > 2:
            raise ValueError(
                f"Measurement {sizes.argmax()} is part of {sizes.max()} detectors, and 'neural' "
                "takes soft readings of at most 2. Use 'tesseract'."
            )
        usual = np.clip(readout.flip_chances, *_USUAL_FLIPS)
        check_size(dem := readout.dem_with(usual))
        model = SoftModelViews(dem)
        edge_of = _edges_of_misreadings(model.edges, readout.detectors, readout.observables)
        seen = np.flatnonzero(edge_of >= 0)
        model.soft_edges, columns = np.unique(edge_of[seen], return_inverse=True)
        shape = len(model.soft_edges), self.num_measurements
        self._members = sparse.csr_array((np.ones(len(seen)), (columns, seen)), shape=shape)
        self._odds = model.edges.pure_odds[model.soft_edges]
        self._other_odds = np.maximum(self._odds - self._members @ (usual / (1 - usual)), 0)

        self.checkpoints = tuple(names_of(GENERAL if checkpoint is None else checkpoint, model))
        members = [member for name in self.checkpoints for member in load_members(name, model)]
        engines = []
        if all(one.lattice is None and engine_runs(one.architecture) for one in members):
            # The first matching knows nothing of the readings, so the network sees whole shots.
            members = [
                replace(one, architecture=replace(one.architecture, triage=False))
                for one in members
            ]
            engines = make_engines(model, members, device="cpu", backend="auto", threads=threads)
        self._engines = [engine for engine in engines if isinstance(engine, ExactCore)]
        if not engines or len(self._engines) < len(engines):
            raise ValueError(
                "Soft readings need a general network whose widths are multiples of 16. "
                "Use checkpoint='general', or one that was trained from it."
            )
        self._num_members = len(members)
        if warning := caution(model, members[0]):
            warnings.warn(warning, stacklevel=3)

    def _decode_readings(self, readings: Readings) -> Decoded:
        misread = (self._members @ readings.odds.T).T
        odds = (self._other_odds + misread) / (1 + self._other_odds * misread)
        changes = np.ones((len(odds), 1 + len(self._odds)), np.float32)
        changes[:, 1:] = np.maximum(np.minimum(odds, 1) / self._odds, _LEAST_CHANGE)
        logits = np.zeros((len(odds), self.num_observables))
        for engine in self._engines:
            logits += engine.answer(readings.events, Ask(probabilities=True), changes).logits
        logits /= self._num_members
        return decoded_from(logits)


def _edges_of_misreadings(
    edges: Edges, detectors: sparse.csr_array, observables: sparse.csr_array
) -> NDArray[np.intp]:
    """For each measurement, or -1 if its misreading fires no position."""
    reading, flips = edges.reading, observables.toarray()
    keys = zip(edges.ends.tolist(), edges.flip_bits[edges.flip_sets], strict=True)
    number = {(*ends, bits.tobytes()): edge for edge, (ends, bits) in enumerate(keys)}
    found = []
    for fired, own in zip(np.split(detectors.indices, detectors.indptr[1:-1]), flips, strict=True):
        ends = sorted(end for end in reading.position_of[fired].tolist() if end >= 0)
        own = own ^ np.bitwise_xor.reduce(reading.gauges[reading.gauge_of[fired]], axis=0)
        key = *[*ends, -1, -1][:2], np.packbits(own, bitorder="little").tobytes()
        found.append(number.get(key, -1))
    return np.array(found, np.intp)
