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
from smd.decoders.heralded import HeraldStage
from smd.decoders.neural.cautions import caution
from smd.decoders.neural.choice import GENERAL, TANNER, why_not_general
from smd.decoders.neural.ensemble import Ensemble, is_tanner, stage_of, without_heralds
from smd.decoders.neural.explanation import Explanation, explain
from smd.decoders.neural.guided import guided_stage
from smd.decoders.neural.members import (
    load_members,
    names_of,
    reads_priors,
    seen_shots_of,
)
from smd.decoders.neural.stage import NetworkStage
from smd.decoders.neural.stream import RoundStream
from smd.decoders.option_checks import check_integer
from smd.decoders.osd.any_length import AnyLength
from smd.decoders.osd.stage import USUAL_DRAWS
from smd.decoders.staged import StagedDecoder
from smd.graph.error_model import ErrorModel
from smd.model.store import shipped


class NeuralDecoder(StagedDecoder):
    """A trained network, or an ensemble that averages the logits of several.

    `smd.make_decoder("neural", dem)` builds it.

    Args:
        dem: The detector error model, decomposed or not.
        checkpoint: A path, a name from `smd checkpoints`, "hf://owner/repo/file", or a list of
            them. By default "general" where that suits the model, and "tanner" on any other.
        device: "cpu", "cuda" or "cuda:N". A Tanner network always runs on the CPU.
        backend: "auto", or the kernels to use: "cpu", "triton", "mamba_ssm" or "torch".
        threads: How many shots are decoded at once.
        draws: The most eliminations of a shot, for a Tanner network. Most shots take one.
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

    def __init__(
        self,
        dem: stim.DetectorErrorModel | ErrorModel,
        *,
        checkpoint: StrPath | Sequence[StrPath] | None = None,
        device: str = "cpu",
        backend: str = "auto",
        threads: int = 1,
        draws: int = USUAL_DRAWS,
        model: Any = None,
        batch_size: int | None = None,
        precision: str = "float32",
    ) -> None:
        check_integer("draws", draws, 1, 100_000)
        views = self._read(dem, threads)
        self.checkpoints = names = tuple(names_of(checkpoint, views))
        members = [member for name in names for member in load_members(name, views)]
        if isinstance(dem, ErrorModel) and not all(map(is_tanner, members)):
            raise ValueError("Only a Tanner network takes a check matrix. Leave out checkpoint.")
        self.seen_shots = seen_shots_of(members)
        self.has_gaps = any(map(reads_priors, members))
        self._takes_priors = all(map(reads_priors, members))
        self._stages_check_shots = any(map(is_tanner, members))
        self._is_default = checkpoint is None and not isinstance(dem, ErrorModel)
        self._make_stage = partial(
            stage_of,
            views,
            members,
            draws=draws,
            device=str(device),
            backend=backend,
            batch_size=batch_size,
            precision=precision,
            model_class=model,
        )
        if inner := without_heralds(views, members):
            self._stages = [HeraldStage(views, self._like(inner, checkpoint=names))]
            return
        self._stages = [network := self._network]
        self._chose_general = checkpoint is None and names == (GENERAL,)
        if isinstance(network, NetworkStage) and (
            guided := guided_stage(views.dem, network.runners, threads)
        ):
            self._stages = [guided]
            self.has_probabilities = self._has_cheap_probabilities = False  # type: ignore[misc]
        if checkpoint is not None and (warning := caution(views, names[0], members[0])):
            warnings.warn(warning, stacklevel=3)

    @cached_property
    def _network(self) -> NetworkStage | AnyLength | Ensemble:
        """It reads any heralds as ordinary detectors."""
        return self._make_stage()

    @cached_property
    def plan(self) -> str:
        """The stages in use, and why."""
        first: Any = self._stages[0]
        if isinstance(first, HeraldStage):
            return first.plan
        if not isinstance(first, AnyLength):
            return f"1. {first.description}"
        reason = why_not_general(self._model) if self._is_default else "the checkpoint is one"
        return f"1. {first.description}, with a Tanner network for those in doubt: {reason}."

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
        if not isinstance(network := self._network, NetworkStage):
            raise ValueError(
                "explain() shows pairs of detection events, and a Tanner network scores none. "
                "On a graphlike model, pass checkpoint='general'."
            )
        if isinstance(self._stages[0], HeraldStage):
            warnings.warn(
                "explain() reads heralds as ordinary detectors, and decode_batch does not, so "
                "their answers may differ.",
                stacklevel=2,
            )
        return explain(network.compiled_engines("explain")[0], packed, self._model.coordinates)

    def stream(self) -> RoundStream:
        """Start decoding one shot round by round, in constant memory.

        On a model with heralds it runs a Tanner network, which reads them as detectors.

        Returns:
            A stream that takes the shot's rounds in order.

        Examples:
            >>> import smd
            >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
            >>> smd.make_decoder("neural", circuit.detector_error_model()).stream().rounds_left
            4
        """
        network = self._streamed
        if isinstance(network, Ensemble):
            raise ValueError("stream() takes a Tanner network only alone. Name one checkpoint.")
        return network.stream([]) if isinstance(network, NetworkStage) else network.stream()

    @cached_property
    def _streamed(self) -> NetworkStage | AnyLength | Ensemble:
        if isinstance(self._stages[0], HeraldStage) and not self._stages_check_shots:
            return stage_of(self._model, shipped(TANNER))
        return self._network
