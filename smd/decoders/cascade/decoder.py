"""The cascade decoder."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import stim

from smd.data.bits import Bits
from smd.data.files import StrPath
from smd.data.limits import TooLargeError
from smd.decoders.base import Decoder
from smd.decoders.cascade.classical import ClassicalStage, Method
from smd.decoders.cascade.guided import FEW_DEFECTS, FEW_ERRORS, GuidedSearch
from smd.decoders.cascade.matched import MatchedSearch, PlainMatching
from smd.decoders.cascade.plan import (
    USUAL_DOUBT,
    WIDE_DOUBT,
    Facts,
    Kind,
    described,
    may_try,
    plan,
)
from smd.decoders.cascade.sliding.stream import SlidingStream
from smd.decoders.cascade.sliding.sweep import FEWEST_ROUNDS, SlidingWindows
from smd.decoders.cascade.sliding.window import Manner
from smd.decoders.cascade.widening import WideningSearch
from smd.decoders.cascade.windows import WindowSearch
from smd.decoders.heralded import HeraldStage
from smd.decoders.model import DecoderModel
from smd.decoders.neural.cautions import caution
from smd.decoders.neural.members import load_members, make_engines, names_of, seen_shots_of
from smd.decoders.neural.shipped import GENERAL
from smd.decoders.neural.stage import NetworkStage
from smd.decoders.neural.stream import RoundStream
from smd.decoders.option_checks import check_flag, check_integer, check_number
from smd.decoders.staged import StagedDecoder
from smd.decoders.stages import Stage
from smd.decoders.tesseract.decoder import TesseractDecoder
from smd.decoders.trials import CORE_STEP, WINDOW_STEP, accuracy_trial, search_is_as_quick
from smd.engine.compiled import Engine, engine_runs
from smd.engine.core import ExactCore
from smd.graph.split import UnmatchableError
from smd.model.checkpoint import Checkpoint

_TOLERATED_LOSS = 1.15  # of the network against Tesseract. The search of windows wins most back.


class CascadeDecoder(StagedDecoder):
    """A quick first answer, and a search only where a competing logical class is close.

    `smd.make_decoder("cascade", dem)` builds it. It takes any detector error model and needs no
    training. The stages depend on the model, and `plan` names them.

    Args:
        dem: The detector error model, decomposed or not.
        doubt: Trades time for accuracy, in nats: the larger it is, the more is searched. At 0 the
            first answer stands, and at inf every shot is searched.
        checkpoint: The network that gives the first answer. By default "general", wherever that
            suits the model.
        network: False leaves out any network.
        threads: For the matcher, the network and the search.

    Examples:
        >>> import smd
        >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
        >>> decoder = smd.make_decoder("cascade", circuit.detector_error_model())
        >>> decoder.decode_batch(circuit.compile_detector_sampler().sample(10)).shape
        (10, 1)
    """

    has_gaps = _takes_priors = _has_trials = True
    _stream_stages: Sequence[Stage] = ()

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        *,
        doubt: float = USUAL_DOUBT,
        checkpoint: StrPath | Sequence[StrPath] | None = None,
        network: bool = True,
        threads: int = 1,
    ) -> None:
        super().__init__(dem)
        check_number("doubt", doubt, 0)
        check_flag("network", network)
        check_integer("threads", threads, 1, 1024)
        self._model = model = DecoderModel(dem)
        model.threads, self._doubt = threads, doubt
        if network and (later := _after_heralds(model, checkpoint, doubt)):
            self.checkpoints, self.seen_shots = later.checkpoints, later.seen_shots
            self._steps, self._stages = [], [HeraldStage(model, later)]
            return
        no_network = _why_no_network(model, checkpoint, network)
        # The default is not a device's own network, which helps only at a `doubt` of its own.
        names = [] if no_network else names_of(GENERAL if checkpoint is None else checkpoint, model)
        self._members = [one for name in names for one in load_members(name, model)]
        if checkpoint is not None and names and (warning := caution(model, self._members[0])):
            warnings.warn(warning, stacklevel=3)
        self.seen_shots, self._has_cheap_probabilities = seen_shots_of(self._members), bool(names)
        tries = self._has_trials and checkpoint is None and not no_network and may_try(doubt)
        facts = self._facts(no_network, tries)
        self.checkpoints = () if facts.no_network else tuple(names)
        self._steps = plan(facts, doubt)
        self._stages = [self._stage(step.kind) for step in self._steps]
        self._stream_stages = self._stages if self._steps[0].kind is Kind.CORE else ()
        if tries and self.checkpoints and search_is_as_quick(model, self._time_of):
            self._steps = plan(replace(facts, search_is_as_quick=True), doubt)
            search = self._method(self._steps[0].kind)
            self._stages = [ClassicalStage(model, search, doubt, judges=self._stages)]

    def _facts(self, no_network: str | None, tries: bool) -> Facts:
        if no_network and self._is_long_and_unmatchable():
            self._stages_check_shots = True
            # The other facts would unroll the model.
            return Facts(is_matchable=False, no_network=no_network, is_long=True)
        if tries:
            score = accuracy_trial(self._model, self._members, triage=True)
            # A needless search costs only time, so weak evidence is enough.
            if score.network_loses(_TOLERATED_LOSS, deviations=1.5):
                return Facts(is_matchable=True, no_network=str(score), network_loses=True)
        return _facts_of_the_model(self._model, self._members, no_network)

    def _time_of(self, shots: Bits) -> float:
        prices = {NetworkStage: CORE_STEP, WindowSearch: WINDOW_STEP}

        def spent() -> float:
            priced = (one for one in self._stages if isinstance(one, NetworkStage | WindowSearch))
            return sum(prices[type(stage)] * stage.work for stage in priced)

        before = spent()
        self._predict_packed(shots)
        return spent() - before

    @cached_property
    def plan(self) -> str:
        """The stages in use, and why."""
        first = self._stages[0]
        return first.plan if isinstance(first, HeraldStage) else described(self._steps)

    @property
    def _core_takes_priors(self) -> bool:
        return not self._steps or self._steps[0].kind is Kind.CORE

    @cached_property
    def _for_priors(self) -> Decoder | None:
        if self._core_takes_priors:
            return None
        return TesseractDecoder(self._model.dem, threads=self._model.threads)

    def stream(self) -> RoundStream:
        """Start decoding one shot round by round, in constant memory.

        It takes any model. Unless the plan starts with a general network on windows, the stream
        uses no network: it searches overlapping windows of rounds, and commits the oldest of each.

        Returns:
            A stream that takes the shot's rounds in order.

        Examples:
            >>> import smd
            >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
            >>> smd.make_decoder("cascade", circuit.detector_error_model()).stream().rounds_left
            4
        """
        if self._stream_stages and isinstance(first := self._stream_stages[0], NetworkStage):
            return first.stream(list(self._stream_stages[1:]))
        return SlidingStream(self._sliding)

    def _is_long_and_unmatchable(self) -> bool:
        model = self._model
        if self._doubt >= WIDE_DOUBT or model.num_rounds < FEWEST_ROUNDS or model.is_matchable:
            return False
        return self._sliding.are_several

    @cached_property
    def _sliding(self) -> SlidingWindows:
        model, matching = self._model, (Kind.PLAIN_MATCHING, Kind.MATCHED_SEARCH)
        may_match = model.is_matchable and any(step.kind in matching for step in self._steps)
        return SlidingWindows(model, Manner(self._classical_doubt, model.threads, may_match))

    @property
    def _classical_doubt(self) -> float:
        return max(self._doubt, USUAL_DOUBT) if self.checkpoints else self._doubt

    def _stage(self, kind: Kind) -> Stage:
        model, members, doubted = self._model, self._members, self._doubt / 2
        threads = model.threads
        if kind is Kind.CORE:
            engine = Engine(model.general_reader, members, threads)
            graphs, referred = model.core_graphs, doubted * (len(self._steps) > 1)
            core = ExactCore(engine, graphs, triage=True, threads=threads, referred=referred)
            return NetworkStage(model, [core], 1, threads=threads)
        if kind is Kind.NETWORK:
            runners = make_engines(model, members, device="cpu", backend="auto", threads=threads)
            return NetworkStage(model, runners, len(members), threads=threads, doubted=doubted)
        if kind is Kind.WINDOW_SEARCH:
            return WindowSearch(model, doubted)
        return ClassicalStage(model, self._method(kind), self._doubt)

    def _method(self, kind: Kind) -> Method:
        model, doubt = self._model, self._classical_doubt
        if kind is Kind.SLIDING_SEARCH:
            self._sliding.build_ahead()
            return self._sliding
        if kind is Kind.GUIDED_SEARCH:
            assert model.parts is not None
            own = model.problem, model.parts, model.detector_rounds
            return GuidedSearch(*own, doubt, model.threads)
        if kind is Kind.PLAIN_MATCHING:
            return PlainMatching(self._model)
        if kind is Kind.MATCHED_SEARCH:
            return MatchedSearch(self._model, doubt)
        return WideningSearch(model, WIDE_DOUBT if kind is Kind.WHOLE_SEARCH else doubt)


class _CascadeForPriors(CascadeDecoder):
    """Its model's own rates say little of its shots, so a trial would mislead."""

    _has_trials = False


def _after_heralds(
    model: DecoderModel, checkpoint: StrPath | Sequence[StrPath] | None, doubt: float
) -> CascadeDecoder | None:
    """The cascade of the model without its heralds, if its network takes them as priors."""
    if (inner := model.without_heralds) is None:
        return None
    names = [] if checkpoint is None else names_of(checkpoint, model)
    members = (one for name in names for one in load_members(name, model))
    if not all(one.architecture.reads_heralds for one in members):
        return None
    later = _CascadeForPriors(inner.dem, doubt=doubt, checkpoint=checkpoint, threads=model.threads)
    return later if later._core_takes_priors else None


def _why_no_network(
    model: DecoderModel, checkpoint: StrPath | Sequence[StrPath] | None, network: bool
) -> str | None:
    if not network:
        return "network=False"
    if checkpoint is not None:
        return None
    if not model.dem.num_detectors or not model.dem.num_observables:
        return "there are no detectors or no observables"
    try:
        if model.is_matchable and model.general_reader.tables.faithful:
            return None
    except TooLargeError:
        return "the model is too large for it"
    except UnmatchableError:  # A long loop may hold an error that a few of its turns do not.
        pass
    return "it needs a graphlike decomposition"


def _facts_of_the_model(
    model: DecoderModel, members: list[Checkpoint], no_network: str | None
) -> Facts:
    no_windows = None if no_network else _why_no_windows(model, members)
    graph = model.graph if no_network or no_windows else None
    tables = None if no_network or no_windows else model.general_reader.tables
    is_matchable = graph is not None or tables is not None
    return Facts(
        is_matchable=is_matchable,
        has_hyperedges=len(tables.boost_keys) > 0
        if tables
        else not (graph and graph.splits_nothing),
        has_one_basis=not is_matchable
        and len(model.problem.costs) > FEW_ERRORS
        and model.problem.mean_defects > FEW_DEFECTS
        and model.parts is not None,
        no_network=no_network,
        no_windows=no_windows,
        crowding=tables.front * tables.firing_rate if tables else 0.0,
    )


def _why_no_windows(model: DecoderModel, members: list[Checkpoint]) -> str | None:
    for sizes in (member.architecture for member in members):
        if not sizes.is_general or sizes.scan or sizes.num_features or not engine_runs(sizes):
            return "this checkpoint reads whole shots"
    tables = model.general_reader.tables
    position_of = tables.reading.position_of
    if not np.array_equal(np.sort(position_of), np.arange(len(position_of))):
        return "an error of probability 1/2 joins detectors, so a window is no syndrome"
    if len(model.core_graphs) > 1:
        return "one component flips too many observables for windows"
    return None if tables.faithful else "the model decomposes only at a loss"
