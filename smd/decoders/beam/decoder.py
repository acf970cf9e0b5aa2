"""Beam search guided by belief propagation."""

from functools import cached_property

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.base import Decoded
from smd.decoders.beam._search import BeamSearch
from smd.decoders.beam.graph import Graph
from smd.decoders.beam.settings import Settings, choose_settings
from smd.decoders.check_matrix import ProblemDecoder
from smd.decoders.option_checks import check_flag
from smd.decoders.osd._native import GAVE_UP, Effort, OsdSearch
from smd.decoders.osd.basis import OneBasis
from smd.decoders.osd.stage import USUAL_DOUBT, USUAL_DRAWS
from smd.graph.error_model import ErrorModel
from smd.graph.instructions import Priors, Reweigher, with_values
from smd.graph.problem import cost_of

MAX_BYTES = 8 << 30
_LEAST_GAIN = 1e-6  # in nats, so that a tie keeps the beam's answer


class BeamDecoder(ProblemDecoder):
    r"""A beam search over min-sum belief propagation (BP), made for qLDPC codes.

    `smd.make_decoder("beam", dem)` builds it. An option left at None comes from the preset.

    Args:
        dem: The detector error model, decomposed or not.
        preset: "beam8_230iters", "beam32_340iters", "beam64_640iters" or "beam64_32res_640iters".
        max_rounds: How often each path may branch on its least reliable error.
        beam_width: The paths that are kept after each round.
        initial_iters: Iterations of BP before the search.
        iters_per_round: Iterations of BP for each path in each round.
        num_results: The answer is the lightest of this many solutions.
        bare: True gives the paper's algorithm alone, on every detector. By default it reads only
            the observables' basis, and takes the answer of `osd` where that is lighter.

    Examples:
        >>> import smd, stim
        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
        >>> smd.make_decoder("beam", dem, beam_width=4).decode([1, 0]).tolist()
        [1]
    """

    _takes_priors = True

    def __init__(
        self,
        dem: stim.DetectorErrorModel | ErrorModel,
        *,
        preset: str = "beam8_230iters",
        max_rounds: int | None = None,
        beam_width: int | None = None,
        initial_iters: int | None = None,
        iters_per_round: int | None = None,
        num_results: int | None = None,
        bare: bool = False,
    ) -> None:
        check_flag("bare", bare)
        settings = choose_settings(
            preset,
            max_rounds=max_rounds,
            beam_width=beam_width,
            initial_iters=initial_iters,
            iters_per_round=iters_per_round,
            num_results=num_results,
        )
        super().__init__(dem)
        self._basis = None if bare else OneBasis.of(self._problem)
        self._searched = self._problem if self._basis is None else self._basis.problem
        self._graph = graph = Graph.from_problem(self._searched)
        _check_memory(graph, settings)
        self._search = BeamSearch(graph, settings)
        self._osd = None if bare else OsdSearch(self._searched, 1)

    @cached_property
    def _reweigher(self) -> Reweigher:
        members = self._instructions.members[:, self._problem.kept]
        if self._basis is not None:
            members = members @ self._basis.members
        return Reweigher(self._instructions.chances, members)

    def _decode_packed(self, shots: Bits) -> Decoded:
        return self._decode(shots, None)

    def _decode_with_priors(
        self, shots: Bits, priors: Priors, probabilities: bool, gap_limit: float
    ) -> Decoded:
        chances = self._reweigher.chances(priors)
        return self._decode(shots, with_values(chances, cost_of(chances.data)))

    def _decode(self, shots: Bits, costs: sparse.csr_array | None) -> Decoded:
        syndromes, graph = self._problem.syndromes(shots), self._graph
        if self._basis is not None:
            syndromes = syndromes & self._basis.mask
        if costs is None:
            flips, gave_up, weights = self._search.decode(syndromes)
        else:
            entries = costs.data, graph.place_of[costs.indices], costs.indptr
            placed = sparse.csr_array(entries, shape=costs.shape)
            flips, gave_up, weights = self._search.decode(
                syndromes, placed, graph.fixed_point(costs.data)
            )
        if self._osd is not None:
            self._finish(syndromes, costs, flips, gave_up, weights)
        return Decoded(flips ^ self._problem.assumed_observables, gave_up)

    def _finish(
        self,
        syndromes: Bits,
        costs: sparse.csr_array | None,
        flips: Bits,
        gave_up: NDArray[np.bool_],
        weights: NDArray[np.float64],
    ) -> None:
        """One draw checks each answer, and the shots with none get more."""
        assert self._osd is not None
        for rows, draws in (np.flatnonzero(~gave_up), 1), (np.flatnonzero(gave_up), USUAL_DRAWS):
            if not len(rows):
                continue
            own = None if costs is None else costs[rows]
            found, statuses, errors, _ = self._osd.decode(
                syndromes[rows], Effort(draws, USUAL_DOUBT), costs=own, with_errors=True
            )
            assert errors is not None
            lighter = self._weights_of(errors, own) < weights[rows] - _LEAST_GAIN
            flips[rows[lighter]], gave_up[rows[lighter]] = (
                found[lighter],
                statuses[lighter] == GAVE_UP,
            )

    def _weights_of(
        self, errors: sparse.csr_array, costs: sparse.csr_array | None
    ) -> NDArray[np.float64]:
        usual = self._searched.costs
        if costs is None:
            return errors @ usual
        changes = with_values(costs, costs.data - usual[costs.indices])
        return errors @ usual + errors.multiply(changes).sum(axis=1)


def _check_memory(graph: Graph, settings: Settings) -> None:
    # Two generations of 2·width paths and two working sets, each padded to 32 lanes of 2 bytes.
    lanes = 2 * (2 * settings.beam_width + 32) + 4 * 32
    needed = 2 * lanes * graph.checks.nnz
    if needed > MAX_BYTES:
        raise ValueError(
            f"This search could need {needed / 2**30:.0f} GiB; the limit is {MAX_BYTES >> 30}. "
            "Use a smaller beam_width or fewer rounds of the code."
        )
