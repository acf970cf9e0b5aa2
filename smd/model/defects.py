"""Feature extraction, straight from bit-packed shots."""

import math

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits, packed_width
from smd.kernels.batch import Defects
from smd.model._native import Reader
from smd.model.alignment import Alignment
from smd.model.architecture import FEATURE_COUNTS, Architecture
from smd.model.layout import Survey
from smd.model.tables import Tables

_TYPICAL_FIRING_RATE = 0.1


class DefectReader:
    """Turns the shots of one error model into `Defects` of a trained layout."""

    def __init__(
        self,
        model: Survey,
        alignment: Alignment,
        tables: Tables,
        architecture: Architecture,
        firing_rates: tuple[float, float],
    ) -> None:
        """`firing_rates` is the range of noise seen in training: the network hears of no other."""
        rate = min(max(model.firing_rate, firing_rates[0], 1e-9), firing_rates[1])
        self.num_detectors = len(model.detector_sites)
        self._shot_bytes = packed_width(self.num_detectors)
        self._num_features = FEATURE_COUNTS[architecture.features]
        self._num_observables = model.layout.num_observables
        self._link_priors = tables.link_priors
        self.native = Reader(
            [
                alignment.sites.astype(np.int32)[model.detector_sites],
                model.detector_rounds,
                alignment.gauge,
                tables.site_features,
                tables.site_neighbours,
                tables.pair_kinds.reshape(-1, tables.pair_kinds.shape[-1]),
                tables.pair_links.reshape(-1, tables.pair_links.shape[-1]),
                tables.single_links,
                tables.link_kinds,
                tables.link_parities,
            ],
            architecture.features == "paper",
            architecture.window,
            model.layout.num_slices - 1,
            math.log(rate / _TYPICAL_FIRING_RATE),
        )

    def read(self, shots: Bits) -> Defects:
        """The defects of bit-packed shots, as numpy arrays."""
        arrays = self.native.read(self._checked(shots))
        arrays["features"] = arrays["features"].reshape(-1, self._num_features)
        arrays["links"] = arrays["links"].reshape(-1, 5)
        arrays["gauge"] = arrays["gauge"].reshape(-1, self._num_observables)
        return Defects(
            **arrays,
            longest_shot=int(np.diff(arrays["offsets"]).max(initial=0)),
            longest_chain=int(np.diff(arrays["chains"]).max(initial=0)),
            longest_gap=int(arrays["links"][:, 4].max(initial=0)) // 2,
        )

    def prior_logits(self, shots: Bits) -> NDArray[np.float64]:
        """What the pairing readout says with no network: a cheap guide to which shots are hard."""
        logits = np.zeros((len(shots), self._num_observables))
        self.native.prior_logits(self._link_priors, self._checked(shots), logits)
        return logits

    def _checked(self, shots: Bits) -> Bits:
        if shots.shape[1:] != (self._shot_bytes,):
            raise ValueError(f"Expected rows of {self._shot_bytes} bytes, but got {shots.shape}.")
        return np.ascontiguousarray(shots)
