"""A search of the stretches that the general network is unsure of."""

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.decoders.cascade.narrow import narrow_search
from smd.decoders.neural.decoder import NeuralDecoder
from smd.engine.compiled import Engine
from smd.engine.triage import Referrals
from smd.graph.edges import Indices
from smd.graph.problem import Problem

_GAP_LIMIT = 3.0
# The network sums over pairings, and the search sees whole errors. Their mix beats both.
_NETWORK_SHARE = 0.35
_WIDEST_DOUBT = 20  # The rough scan sees no fainter rivals.
_NO_FLIP = 1e-30


class StretchSearch:
    def __init__(self, dem: stim.DetectorErrorModel, position_of: Indices, threads: int) -> None:
        self.problem = Problem.from_dem(dem)
        self._detector_at = np.argsort(position_of).astype(np.int32)
        self._search = narrow_search(dem, self.problem, threads)

    def referee(self, stretches: Referrals, num_chains: int) -> NDArray[np.float64]:
        """The logit of each chain, from these stretches alone."""
        count, detectors = len(stretches.sizes), self._detector_at[stretches.positions]
        entries = (
            np.ones(len(detectors), np.uint8),
            detectors,
            np.append(0, stretches.sizes.cumsum()),
        )
        fired = sparse.csr_array(entries, shape=(count, len(self._detector_at))).sorted_indices()
        flips, gave_up, _, gaps = self._search.decode(fired, gap_limit=_GAP_LIMIT)
        own = np.arange(count), stretches.chains % flips.shape[1]
        searched = np.clip(gaps[own], -_GAP_LIMIT, _GAP_LIMIT) * np.where(flips[own], 1, -1)
        logits = stretches.logits.astype(np.float64)
        logits += (1 - _NETWORK_SHARE) * (searched - logits) * ~gave_up
        biases = np.ones(num_chains)
        np.multiply.at(biases, stretches.chains, np.tanh(-logits / 2))
        return np.log((1 - biases + _NO_FLIP) / (1 + biases + _NO_FLIP))


def stretch_search(
    dem: stim.DetectorErrorModel, network: NeuralDecoder, doubt: float, threads: int
) -> StretchSearch | None:
    """Makes `network` refer its doubtful stretches. None where it must answer whole shots."""
    engine, *others = network._engines
    if others or not isinstance(engine, Engine) or doubt > _WIDEST_DOUBT:
        return None
    tables = engine.reader.tables
    position_of = tables.reading.position_of
    # A stretch of merged detectors is no syndrome, and with no error to split, matching is exact.
    if not np.array_equal(np.sort(position_of), np.arange(len(position_of))):
        return None
    if not len(tables.boost_keys) or not tables.faithful:
        return None
    engine.start_triage(referred=doubt / 2)
    return StretchSearch(dem, position_of, threads) if engine.triages else None
