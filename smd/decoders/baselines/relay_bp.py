"""Relay belief propagation, by the relay-bp package."""

import numpy as np
import stim
from scipy import sparse

from smd.data.bits import Bits, unpack
from smd.decoders.base import Decoded, Decoder
from smd.decoders.option_checks import check_flag, check_integer, check_number
from smd.decoders.osd.basis import OneBasis
from smd.extras import require
from smd.graph.problem import Problem, likeliest_of_parallel

_MAX_STRENGTHS = 1 << 27


class RelayBpDecoder(Decoder):
    r"""Relay-BP: legs of belief propagation with random memory. It needs the "relay" extra.

    The defaults are its authors' for the gross code, with fewer legs. Other codes may do better
    with other memory strengths.

    Args:
        dem: The detector error model, decomposed or not.
        gamma0: The memory strength of the first leg.
        pre_iter: The most iterations of the first leg.
        num_sets: The most further legs, each of which goes on from the last.
        set_max_iter: The most iterations of each of those.
        gamma_min: The least of their random memory strengths.
        gamma_max: The greatest.
        stop_nconv: Stop after this many solutions.
        seed: Of the memory strengths.
        one_basis: Read only the detectors of the observables' basis, where the model has two. That
            is many times as fast, as there are far fewer errors and short cycles.

    Examples:
        >>> import smd, stim
        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> smd.make_decoder("relay_bp", dem).decode([1, 0]).tolist()
        [1]
    """

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        *,
        gamma0: float = 0.125,
        pre_iter: int = 80,
        num_sets: int = 60,
        set_max_iter: int = 60,
        gamma_min: float = -0.24,
        gamma_max: float = 0.66,
        stop_nconv: int = 5,
        seed: int = 0,
        one_basis: bool = True,
    ) -> None:
        super().__init__(dem)
        for name, strength in ("gamma0", gamma0), ("gamma_min", gamma_min):
            check_number(name, strength, -1, 1)
        check_number("gamma_max", gamma_max, gamma_min, 1)
        counts = dict(
            pre_iter=pre_iter, num_sets=num_sets, set_max_iter=set_max_iter, stop_nconv=stop_nconv
        )
        for name, count in counts.items():
            check_integer(name, count, 1, 10_000)
        check_integer("seed", seed, 0, 2**64 - 1)
        check_flag("one_basis", one_basis)
        package = require("relay_bp", extra="relay")
        self._problem = problem = Problem.from_dem(dem)
        if one_basis and (basis := OneBasis.of(problem)):
            problem = basis.problem
        errors = likeliest_of_parallel(
            problem.probabilities, problem.detectors, problem.observables
        )
        if num_sets * len(errors) > _MAX_STRENGTHS:
            raise ValueError(
                f"num_sets times the model's {len(errors):,} errors may be at most "
                f"{_MAX_STRENGTHS:,}. Lower num_sets, or use fewer rounds."
            )
        self._flips = problem.observables[errors].T.tocsr()
        self._checks = np.unique(problem.detectors[errors].indices)
        if len(errors):
            # Left to draw these itself, the package answers a shot by the shots before it.
            random = np.random.default_rng(seed)
            self._decoder = package.RelayDecoderF32(
                sparse.csr_matrix(problem.detectors[errors][:, self._checks].T),
                error_priors=problem.probabilities[errors],
                gamma0=float(gamma0),
                explicit_gammas=random.uniform(gamma_min, gamma_max, (num_sets, len(errors))),
                **{name: int(count) for name, count in counts.items()},
            )

    def _decode_packed(self, shots: Bits) -> Decoded:
        syndromes = self._problem.syndromes(shots)
        predictions = np.tile(self._problem.assumed_observables, (len(shots), 1))
        gave_up = np.zeros(len(shots), dtype=np.bool_)
        for shot in np.flatnonzero(syndromes.any(axis=1)):
            fired = unpack(syndromes[shot], self.num_detectors)[self._checks]
            answer = self._decoder.decode_detailed(fired)
            predictions[shot] ^= (self._flips @ answer.decoding.astype(np.uint8)) & 1
            gave_up[shot] = not answer.success
        return Decoded(predictions, gave_up)
