"""A general network that scores links with torch, on any device, for the host's exact matcher."""

import itertools

import numpy as np
import torch
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.engine.changes import ChangedEdges
from smd.engine.compiled import Engine
from smd.engine.core import Answers, Ask, ExactCore
from smd.engine.core_graph import CoreGraph
from smd.engine.defects import DefectReader
from smd.kernels.batch import Defects
from smd.model.checkpoint import Checkpoint
from smd.networks.pairs.module import PairsNetwork
from smd.nn.torch_engine import TorchOptions

# With triage, the network sees only a small share of a batch's defects.
_TRIAGED_FACTOR = 8


class ScoredCore(ExactCore):
    """Answers as the compiled core does, up to the rounding of the scores."""

    def __init__(
        self,
        reader: DefectReader,
        graphs: list[CoreGraph],
        member: Checkpoint,
        options: TorchOptions,
    ) -> None:
        self._options = options
        self._network = PairsNetwork(member.architecture, options.backend).eval()
        self._network.load(member.weights)
        self._network.to(options.place).kernels(options.place)
        engine, triage = Engine(reader, [], options.threads), member.architecture.triage
        super().__init__(engine, graphs, triage=triage, threads=options.threads, scorer=self._score)

    def answer(self, shots: Bits, ask: Ask, changes: ChangedEdges | None = None) -> Answers:
        cuts = self._options.cuts(shots, factor=_TRIAGED_FACTOR if self.triage else 1)
        parts, edges = [], []
        for start, stop in itertools.pairwise([0, *cuts, len(shots)]):
            parts.append(
                super().answer(shots[start:stop], ask, changes and changes.rows(start, stop))
            )
            if parts[-1].edges is not None:
                edges.append(parts[-1].edges + np.array([start, 0, 0, 0], np.int32))
        columns = zip(*((one.logits, one.risks, one.gaps) for one in parts), strict=True)
        logits, risks, gaps = map(np.concatenate, columns)
        return Answers(logits, risks, gaps, [], np.concatenate(edges) if edges else None)

    def _score(self, windows: Defects) -> NDArray[np.float32]:
        with self._options.running():
            scores = self._network.link_scores(self._options.placed(windows))
        return scores.to("cpu", torch.float32).numpy()
