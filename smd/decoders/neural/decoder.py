"""Decoding with trained networks."""

import warnings
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike

from smd.data.bits import as_packed_shots
from smd.data.files import StrPath
from smd.decoders.base import Decoder
from smd.decoders.cascade.decoder import CascadeDecoder
from smd.decoders.heralded import HeraldStage
from smd.decoders.model import DecoderModel
from smd.decoders.neural.cautions import LOSSY, caution
from smd.decoders.neural.explanation import Explanation, explain
from smd.decoders.neural.guided import GuidedStage, guided_stage
from smd.decoders.neural.members import (
    load_members,
    make_engines,
    names_of,
    reads_priors,
    seen_shots_of,
)
from smd.decoders.neural.shipped import GENERAL
from smd.decoders.neural.stage import NetworkStage
from smd.decoders.neural.stream import RoundStream
from smd.decoders.option_checks import check_integer
from smd.decoders.staged import StagedDecoder, StandIn


class NeuralDecoder(StagedDecoder):
    """A trained network, or an ensemble that averages the logits of several.

    `smd.make_decoder("neural", dem)` builds it.

    Args:
        dem: The detector error model, decomposed or not.
        checkpoint: A path, a name from `smd checkpoints`, "hf://owner/repo/file", or a list of
            them. By default the shipped one that suits the model, which `checkpoints` then names.
        device: "cpu", "cuda" or "cuda:N".
        backend: "auto", or the kernels to use: "cpu", "triton", "mamba_ssm" or "torch".
        threads: How many shots are decoded at once.
        model: The class of a model of your own, or a list of them, if the checkpoint is of one.
        batch_size: The shots in one pass. By default it follows from their detection events.
        precision: "float32", or "bf16", which runs through torch.

    Examples:
        >>> import smd
        >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
        >>> dem = circuit.detector_error_model()
        >>> decoder = smd.make_decoder("neural", dem, checkpoint="general_fast")
        >>> decoder.decode_batch(circuit.compile_detector_sampler().sample(10)).shape
        (10, 1)
    """

    _stand_in: CascadeDecoder | None = None

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        *,
        checkpoint: StrPath | Sequence[StrPath] | None = None,
        device: str = "cpu",
        backend: str = "auto",
        threads: int = 1,
        model: Any = None,
        batch_size: int | None = None,
        precision: str = "float32",
    ) -> None:
        super().__init__(dem)
        check_integer("threads", threads, 1, 1024)
        model_class, model = model, DecoderModel(dem)
        self._model = model
        self.checkpoints = tuple(names_of(checkpoint, model))
        members = [member for name in self.checkpoints for member in load_members(name, model)]
        self.seen_shots = seen_shots_of(members)
        self.has_gaps = any(member.kind == "pairs" for member in members)
        self._takes_priors = checkpoint is None or all(map(reads_priors, members))
        self._make_engines = partial(
            make_engines,
            model,
            members,
            device=str(device),
            backend=backend,
            threads=threads,
            batch_size=batch_size,
            precision=precision,
            model_class=model_class,
        )
        self._members, self._threads, self._batch_size = members, threads, batch_size
        if all(one.architecture.reads_heralds for one in members) and (
            inner := model.without_heralds
        ):
            self._stages = [HeraldStage(model, self._like(inner.dem, checkpoint=self.checkpoints))]
            return
        if checkpoint is None and self.checkpoints == (GENERAL,) and not model.is_matchable:
            if not model.may_have_heralds:
                model.reader_for(members[0])  # Refuses errors that do not split at all.
            self._stand_in = self._search
            self._stages, self.checkpoints = [StandIn(self._stand_in)], ()
            self._has_cheap_probabilities = False
            warnings.warn(
                f"{LOSSY}, so 'cascade' decodes it, with no network. To run the network all the "
                "same, pass checkpoint='general'.",
                stacklevel=3,
            )
            return
        guided = guided_stage(dem, self._network.runners, threads)
        self._stages = [guided or self._network]
        if guided:
            self.has_probabilities = self._has_cheap_probabilities = False  # type: ignore[misc]
        if warning := caution(model, members[0]):
            warnings.warn(warning, stacklevel=3)

    @cached_property
    def _network(self) -> NetworkStage:
        if any(isinstance(stage, HeraldStage) for stage in getattr(self, "_stages", ())):
            warnings.warn(
                "explain() reads heralds as ordinary detectors, and decode_batch does not, so "
                "their answers may differ.",
                stacklevel=4,
            )
        engines, count = self._make_engines(), len(self._members)
        return NetworkStage(
            self._model, engines, count, threads=self._threads, batch_size=self._batch_size
        )

    @cached_property
    def _for_priors(self) -> Decoder | None:
        if all(map(reads_priors, self._members)):
            return self._stand_in
        return self._like(self._model.dem, checkpoint=GENERAL)

    @cached_property
    def plan(self) -> str:
        """The stages in use, and why."""
        if self._stand_in is not None:
            return self._stand_in.plan
        if isinstance(first := self._stages[0], HeraldStage):
            return first.plan
        return f"1. {(first if isinstance(first, GuidedStage) else self._network).description}"

    def explain(self, shot: ArrayLike) -> Explanation:
        r"""Show how the network matches the detection events of one shot.

        Args:
            shot: (detectors,) of 0s and 1s.

        Returns:
            The probability of each pair, and each event's share in the answer. Of an ensemble, it
            is the first network's.

        Examples:
            >>> import smd, stim
            >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
            >>> smd.make_decoder("neural", dem).explain([1, 1]).pairs.tolist()
            [[0, 1]]
        """
        packed = as_packed_shots(np.asarray(shot)[None], self.num_detectors, bit_packed=False)
        return explain(
            self._network.compiled_engines("explain")[0], packed, self._model.coordinates
        )

    def stream(self) -> RoundStream:
        """Start decoding one shot round by round, in constant memory.

        The network takes no heralds round by round, so on a model with those the stream searches.

        Returns:
            A stream that takes the shot's rounds in order.

        Examples:
            >>> import smd
            >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
            >>> smd.make_decoder("neural", circuit.detector_error_model()).stream().rounds_left
            4
        """
        if self._stand_in or isinstance(self._stages[0], HeraldStage):
            return self._search.stream()
        return self._network.stream([])

    @cached_property
    def _search(self) -> CascadeDecoder:
        return CascadeDecoder(self._model.dem, network=False, threads=self._threads)
