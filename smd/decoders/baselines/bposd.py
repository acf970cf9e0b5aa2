"""Belief propagation with ordered-statistics decoding, by the ldpc package."""

import numpy as np
import stim
from scipy import sparse

from smd.data.bits import Bits, unpack
from smd.decoders.base import Decoded
from smd.decoders.check_matrix import ProblemDecoder
from smd.decoders.option_checks import check_integer
from smd.extras import require
from smd.graph.error_model import ErrorModel
from smd.graph.problem import likeliest_of_parallel


class BpOsdDecoder(ProblemDecoder):
    r"""The BP-OSD of `ldpc`, with min-sum updates. It needs the "baselines" extra.

    Args:
        dem: The detector error model, decomposed or not.
        max_iterations: Of belief propagation.
        osd_order: Of the combination sweep (OSD-CS).

    Examples:
        >>> import smd, stim
        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> smd.make_decoder("bposd", dem).decode([1, 0]).tolist()
        [1]
    """

    def __init__(
        self,
        dem: stim.DetectorErrorModel | ErrorModel,
        *,
        max_iterations: int = 30,
        osd_order: int = 10,
    ) -> None:
        super().__init__(dem)
        check_integer("max_iterations", max_iterations, 1, 100_000)
        check_integer("osd_order", osd_order, 0, 100)
        ldpc = require("ldpc", extra="baselines")
        problem = self._problem
        errors = likeliest_of_parallel(
            problem.probabilities, problem.detectors, problem.observables
        )
        self._flips = problem.observables[errors].T.tocsr()
        if len(errors):
            # ldpc writes out of bounds when the order passes the number of free columns.
            free_columns = len(errors) - (self.num_detectors - problem.conserved.shape[0])
            order = min(osd_order, free_columns)
            self._decoder = ldpc.BpOsdDecoder(
                sparse.csr_matrix(problem.detectors[errors].T),
                error_channel=problem.probabilities[errors].tolist(),
                max_iter=int(max_iterations),
                bp_method="minimum_sum",
                ms_scaling_factor=0.625,
                osd_method="osd_cs" if order else "osd_0",
                osd_order=int(order),
            )

    def _decode_packed(self, shots: Bits) -> Decoded:
        syndromes = self._problem.syndromes(shots)
        predictions = np.tile(self._problem.assumed_observables, (len(shots), 1))
        for shot in np.flatnonzero(syndromes.any(axis=1)):
            errors = self._decoder.decode(unpack(syndromes[shot], self.num_detectors))
            predictions[shot] ^= (self._flips @ errors.astype(np.uint8)) & 1
        return Decoded(predictions, np.zeros(len(shots), dtype=np.bool_))
