"""Feature extraction, straight from bit-packed shots."""

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits, packed_width
from smd.engine._native import FIRST_OWN_KIND, Reader
from smd.engine.changes import ChangedEdges
from smd.graph.neighbourhoods import Neighbourhoods
from smd.kernels.batch import Defects
from smd.model.lattice.neighbourhoods import NO_LATTICE, LatticeFeatures
from smd.model.sites import SiteFeatures


class DefectReader:
    """Turns the shots of one error model into `Defects`."""

    def __init__(
        self, tables: Neighbourhoods, features: LatticeFeatures | SiteFeatures = NO_LATTICE
    ) -> None:
        self.tables, self.num_detectors = tables, tables.num_detectors
        self._num_features = features.count
        assumed = np.packbits(tables.reading.assumed, bitorder="little")
        if isinstance(features, LatticeFeatures):
            self.native = Reader(tables, assumed, features, None)
        else:
            self.native = Reader(tables, assumed, NO_LATTICE, features)

    def read(self, shots: Bits, changes: ChangedEdges | None = None) -> Defects:
        """The defects of bit-packed shots, as numpy arrays."""
        return self.as_defects(self.native.read(self._checked(shots), changes))

    def as_defects(self, arrays: dict[str, np.ndarray]) -> Defects:
        """Of the flat arrays that compiled code gives."""
        tables = self.tables
        arrays["features"] = arrays["features"].reshape(
            len(arrays["positions"]), self._num_features
        )
        widths = {"gauge": tables.num_observables, "links": 4, "couplings": 2, "strengths": 2}
        arrays |= {name: arrays[name].reshape(-1, width) for name, width in widths.items()}
        for name, kinds in ("pair", arrays["pair_kinds"]), ("link", arrays["links"][:, 2:]):
            key = f"{name}_features"
            arrays[key] = _in_use(getattr(tables, key), arrays[key], kinds)
        return Defects(
            **arrays,
            undetected=tables.undetected,
            longest_shot=int(np.diff(arrays["offsets"]).max(initial=0)),
            longest_chain=int(np.diff(arrays["chains"]).max(initial=0)),
            longest_gap=int(arrays["moves"].max(initial=0)) // 2,
            widest_step=int(np.diff(arrays["steps"]).max(initial=0)),
        )

    def prior_logits(self, shots: Bits, changes: ChangedEdges | None = None) -> NDArray[np.float64]:
        """What the pairing readout says with no network: a cheap guide to which shots are hard."""
        logits = np.zeros((len(shots), self.tables.num_observables))
        self.native.prior_logits(self._checked(shots), changes, logits)
        return logits

    def _checked(self, shots: Bits) -> Bits:
        if shots.shape[1:] != (width := packed_width(self.num_detectors),):
            raise ValueError(f"Expected rows of {width} bytes, but got {shots.shape}.")
        return np.ascontiguousarray(shots)


def _in_use(features: np.ndarray, own: np.ndarray, kinds: NDArray[np.int32]) -> np.ndarray:
    """The rows of `features` that `kinds` picks, and the shots' `own`. It renumbers `kinds`."""
    if not len(features):
        return features
    if len(own):
        kinds[kinds >= FIRST_OWN_KIND] += len(features) - FIRST_OWN_KIND
        features = np.vstack([features, own.reshape(-1, features.shape[1])])
    used = np.zeros(len(features), np.bool_)
    used[kinds] = True
    kinds[...] = (np.cumsum(used, dtype=np.int32) - 1)[kinds]
    return features[used]
