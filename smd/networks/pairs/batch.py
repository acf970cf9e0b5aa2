"""The general network's input where a model has heralds. `DefectReader` reads any other."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.engine.changes import ChangedEdges
from smd.engine.views import ModelViews
from smd.kernels.batch import Defects
from smd.matching.graph import LABEL_BITS


class HeraldReader:
    """Stands in for the `DefectReader` of a model whose heralds become priors by shot."""

    def __init__(self, model: ModelViews) -> None:
        assert model.heralds is not None and model.without_heralds is not None
        if model.dem.num_observables > LABEL_BITS:
            raise ValueError(
                f"Training with heralds takes up to {LABEL_BITS} observables. Use fewer."
            )
        self._heralds, self._inner = model.heralds, model.without_heralds
        self._reader = self._inner.general_reader
        self.tables, self.num_detectors = self._reader.tables, model.dem.num_detectors

    def read(self, shots: Bits) -> Defects:
        shots, changes, flips = self._changed(shots)
        defects = self._reader.read(shots, changes)
        return replace(defects, gauge=defects.gauge ^ flips)

    def prior_logits(self, shots: Bits) -> NDArray[np.float64]:
        shots, changes, flips = self._changed(shots)
        return self._reader.prior_logits(shots, changes) * np.where(flips, -1, 1)

    def _changed(self, shots: Bits) -> tuple[Bits, ChangedEdges, Bits]:
        shots, priors, flips = self._inner.instructions.folded(*self._heralds.read(shots))
        none = np.zeros((len(shots), self.tables.num_observables), np.uint8)
        return shots, self._inner.edge_changes.of(priors), none if flips is None else flips
