"""The cascade decoder."""

from collections.abc import Sequence
from functools import cached_property

import stim

from smd.data.bits import Bits
from smd.data.files import StrPath
from smd.decoders.cascade.plan import Named, Plan, plan
from smd.decoders.heralded import HeraldStage
from smd.decoders.model import DecoderModel
from smd.decoders.neural.choice import GENERAL, TANNER
from smd.decoders.neural.ensemble import is_tanner, without_heralds
from smd.decoders.neural.members import load_members, names_of, seen_shots_of
from smd.decoders.neural.stream import RoundStream
from smd.decoders.option_checks import check_flag, check_number
from smd.decoders.osd.stage import USUAL_DOUBT, OsdStage
from smd.decoders.osd.windows import SlidingWindows
from smd.decoders.staged import StagedDecoder
from smd.decoders.stages import Ask, Outcome, Windows, run
from smd.graph.instructions import Priors


class CascadeDecoder(StagedDecoder):
    """A quick first answer, and a search only where a competing logical class is close.

    `smd.make_decoder("cascade", dem)` builds it. It takes any detector error model and needs no
    training. The stages depend on the model, and `plan` names them.

    Args:
        dem: The detector error model, decomposed or not.
        doubt: Trades time for accuracy, in nats: the larger it is, the more is searched. At 0 the
            first answer stands, and at inf every shot is searched.
        checkpoint: The network of the first answer. By default "general" where that
            suits the model, and "tanner" on any other.
        network: False leaves out any network.
        threads: For the matcher, the network and the searches.

    Examples:
        >>> import smd
        >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
        >>> decoder = smd.make_decoder("cascade", circuit.detector_error_model())
        >>> decoder.decode_batch(circuit.compile_detector_sampler().sample(10)).shape
        (10, 1)
    """

    has_gaps = _takes_priors = True

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        *,
        doubt: float = USUAL_DOUBT,
        checkpoint: StrPath | Sequence[StrPath] | None = None,
        network: bool = True,
        threads: int = 1,
    ) -> None:
        check_number("doubt", doubt, 0)
        check_flag("network", network)
        model, self._doubt = self._read(dem, threads), doubt
        if network and (later := _after_heralds(model, checkpoint, doubt)):
            self.checkpoints, self.seen_shots = later.checkpoints, later.seen_shots
            self._stages = [HeraldStage(model, later)]
            return
        self._plan = chosen = plan(model, doubt, checkpoint, network)
        self._stages, self.checkpoints = chosen.stages, chosen.checkpoints
        self.seen_shots = seen_shots_of(chosen.members)
        self._chose_general = checkpoint is None and self.checkpoints == (GENERAL,)
        self._has_cheap_probabilities = not all(map(is_tanner, chosen.members))
        self._stages_check_shots = isinstance(self._stages[0], SlidingWindows | OsdStage)

    @cached_property
    def _plan(self) -> Plan:
        """Of a model with heralds it is made only for a stream, which reads them as detectors."""
        return plan(self._model, max(self._doubt, USUAL_DOUBT), TANNER, network=True)

    @cached_property
    def plan(self) -> str:
        """The stages in use, and why."""
        if isinstance(first := self._stages[0], HeraldStage):
            return first.plan
        return "\n".join(f"{n}. {step.text}." for n, step in enumerate(self._plan.steps, 1))

    def _outcome(self, shots: Bits, ask: Ask, priors: Priors | None = None) -> Outcome:
        if priors is None or isinstance(self._stages[0], HeraldStage) or not self._plan.for_priors:
            return super()._outcome(shots, ask, priors)
        return run(self._plan.for_priors(), Windows(shots, priors=priors), ask)

    def stream(self) -> RoundStream:
        """Start decoding one shot round by round, in constant memory.

        It takes any model. Unless the plan starts with a general network on windows, the stream
        runs ordered statistics on overlapping windows of rounds, and commits the oldest of each.

        Returns:
            A stream that takes the shot's rounds in order.

        Examples:
            >>> import smd
            >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
            >>> smd.make_decoder("cascade", circuit.detector_error_model()).stream().rounds_left
            4
        """
        return self._plan.stream()


def _after_heralds(model: DecoderModel, checkpoint: Named, doubt: float) -> CascadeDecoder | None:
    """The cascade of the model without its heralds, if its network takes them as priors."""
    if not model.may_have_heralds:
        return None
    names = names_of(checkpoint, model)
    members = [one for name in names for one in load_members(name, model)]
    if (inner := without_heralds(model, members)) is None:
        return None
    later = CascadeDecoder(inner, doubt=doubt, checkpoint=names, threads=model.threads)
    return later if all(map(is_tanner, members)) or not later._plan.for_priors else None
