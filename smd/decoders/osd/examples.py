"""What the Tanner network learns from: the questions that `osd` puts to it, with their answers."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.special import expit

from smd.data.bits import Bits, pack
from smd.decoders.osd import _native
from smd.decoders.osd._native import Effort, OsdSearch, TannerWeights
from smd.decoders.osd.stage import NEURAL_NETWORK_DOUBT, USUAL_DOUBT, USUAL_DRAWS
from smd.graph.detector_model import DetectorModel
from smd.graph.problem import odd_entries, product_mod_2
from smd.networks.tanner.batch import TannerBatch

# The network is asked early, and again after more draws. A few of its shots are easy ones.
_DRAWS = (1, 2, 2, 3, 3, 4, 4, 4, 4, 4, 4, 4, 6, 10, 10, 25)
_DOUBTS = ((4.0, 6.0), (4.0, 6.0), (4.0, 8.0), (6.0, 8.0), (8.0, 12.0))
_MOST_SHOTS = 4096  # for one call, so that a model with no shot in doubt cannot stall a run
_ALL_NODES = 2**31 - 1


class Examples(_native.Examples):
    """A batch in the making, which several sources may add to."""

    def take(self) -> TannerBatch:
        return TannerBatch.of(self.arrays())


class ExampleSource:
    """One model's search. It takes long to build, so it should serve many batches.

    Heralds become priors by shot, as they do when a shot is decoded.
    """

    def __init__(self, model: DetectorModel) -> None:
        self._heralded, self._heralds = model, model.heralds
        self._model = DetectorModel(self._heralds.dem) if self._heralds else model
        self._problem = self._model.problem
        self._engine = OsdSearch(self._problem, 1)
        self._rates = _rates(self._problem.costs)
        self._cumulative = np.cumsum(self._rates)

    def sample(
        self,
        examples: Examples,
        random: np.random.Generator,
        nodes: int,
        network: TannerWeights | None = None,
    ) -> None:
        """Adds about that many nodes. With a `network`, the arrays also hold its compiled word."""
        problem, first, read = self._problem, examples.num_nodes, 0
        usual = 40 + 8 * problem.mean_defects  # nodes of a shot in doubt
        while (found := examples.num_nodes - first) < nodes and read < _MOST_SHOTS:
            count = min(int(1.5 * (nodes - found) * (read + 4) / (found + usual)) + 4, 512)
            costs = None
            if self._heralds:
                priors = self._heralds.read(self._heralded.problem.sample(count, random)[0])[1]
                costs = self._model.repricer.costs(priors)
            errors = self._errors(count, random, costs)
            shots = pack(product_mod_2(errors, problem.detectors).toarray())
            flips = product_mod_2(errors, problem.observables)
            doubt, network_doubt = _DOUBTS[random.integers(len(_DOUBTS))]
            effort = Effort(random.choice(_DRAWS), doubt, network, network_doubt)
            read += self._engine.collect(
                examples, first + nodes, shots, effort, flips, errors, costs
            )[0]

    def add(self, examples: Examples, shots: Bits, flips: Bits) -> int:
        """Adds those in doubt of some real, bit-packed shots, whose only labels are their flips.

        Returns the logical errors among the others.
        """
        syndromes, costs, assumed = self._posed(shots)
        labels = flips.astype(np.uint8) ^ assumed
        effort = Effort(4, USUAL_DOUBT, None, NEURAL_NETWORK_DOUBT)
        rows = sparse.csr_array(labels)
        return self._engine.collect(examples, _ALL_NODES, syndromes, effort, rows, None, costs)[1]

    def flips_with(self, weights: Mapping[str, np.ndarray], shots: Bits) -> Bits:
        """What `osd` predicts for bit-packed shots, with a network of these weights."""
        syndromes, costs, assumed = self._posed(shots)
        effort = Effort(USUAL_DRAWS, USUAL_DOUBT, TannerWeights(weights), NEURAL_NETWORK_DOUBT)
        return self._engine.decode(syndromes, effort, costs=costs)[0] ^ assumed

    def _posed(self, shots: Bits) -> tuple[Bits, sparse.csr_array | None, Bits]:
        """The syndromes, the costs by shot, and the flips that the search's answers lack."""
        costs, assumed = None, self._problem.assumed_observables
        if self._heralds:
            shots, priors, flips = self._model.instructions.folded(*self._heralds.read(shots))
            costs = self._model.repricer.costs(priors)
            assumed = assumed if flips is None else assumed ^ flips
        return np.ascontiguousarray(self._problem.syndromes(shots)), costs, assumed

    def _errors(
        self, count: int, random: np.random.Generator, costs: sparse.csr_array | None
    ) -> sparse.csr_array:
        total, size = self._cumulative[-1] if len(self._rates) else 0, len(self._rates)
        rows = np.repeat(np.arange(count), random.poisson(total, count))
        columns = np.searchsorted(self._cumulative, total * random.random(len(rows)))
        if costs is not None:
            own_rows = np.repeat(np.arange(count), np.diff(costs.indptr))
            is_usual = ~np.isin(rows * size + columns, own_rows * size + costs.indices)
            happens = random.random(costs.nnz) < expit(-costs.data)
            rows = np.concatenate([rows[is_usual], own_rows[happens]])
            columns = np.concatenate([columns[is_usual], costs.indices[happens]])
        return odd_entries(rows, columns, (count, size))


def _rates(costs: np.ndarray) -> np.ndarray:
    """Of Poisson counts that are odd as often as the errors happen."""
    return -np.log(np.maximum(np.tanh(costs / 2), 1e-9)) / 2
