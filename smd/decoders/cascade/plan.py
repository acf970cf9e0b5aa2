"""Which stages the cascade runs on a model, and why. Every such choice is made here."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from smd.data.files import StrPath
from smd.data.limits import TooLargeError
from smd.decoders.cascade.matched import MatchedSearch, PlainMatching
from smd.decoders.cascade.odds import Judged, Voted
from smd.decoders.cascade.searched import LAST_RESORT, SearchedOdds, WholeSearch
from smd.decoders.cascade.windows import WindowSearch
from smd.decoders.model import DecoderModel
from smd.decoders.neural.cautions import caution
from smd.decoders.neural.members import load_members, make_engines, names_of
from smd.decoders.neural.shipped import GENERAL
from smd.decoders.neural.stage import NetworkStage
from smd.decoders.neural.stream import RoundStream
from smd.decoders.osd._native import MOST_DETECTORS
from smd.decoders.osd.stage import USUAL_DOUBT, OsdStage
from smd.decoders.osd.windows import SlidingWindows
from smd.decoders.stages import Stage
from smd.decoders.trials import accuracy_trial
from smd.engine.compiled import Engine, engine_runs
from smd.engine.core import ExactCore
from smd.graph.split import UnmatchableError
from smd.model.checkpoint import Checkpoint

# Past this doubt hardly a shot is left unsearched, so windows and draws save nothing.
_WIDEST_DOUBT = 20.0
# At the usual doubt that is 128 draws, which about one shot in 10,000 of a noisy code uses up.
_DRAWS_PER_NAT = 32
# Tesseract is quicker than any first stage on a model with so few errors, on shots with so few
# events, if those events meet so few errors in all.
_FEW_ERRORS, _FEW_EVENTS, _FEW_ERRORS_AT_EVENTS = 4000, 7.0, 300.0
# In nats. Where the lightest logical error is heavier, plain matching settles most shots at once.
_LIGHT_LOGICAL = 23.0
# The defects that an edge spans, times the firing rate. Past it a search does worse than the
# network: under SI1000, from about p=0.005 at d=9, and 0.003 at d=13.
_MOST_CROWDING = 0.9
# Of the network against Tesseract in a trial. The search of windows wins most of it back, and a
# needless search costs only time, so weak evidence is enough.
_TOLERATED_LOSS, _DEVIATIONS = 1.15, 1.5

Named = StrPath | Sequence[StrPath] | None


@dataclass(frozen=True)
class Step:
    stage: Stage
    text: str  # what it does, and after a colon why


@dataclass(frozen=True)
class Plan:
    steps: list[Step]
    stream: Callable[[], RoundStream]
    # The stages for shots with priors of their own, if those of `steps` take none.
    for_priors: Callable[[], list[Stage]] | None = None
    checkpoints: tuple[str, ...] = ()
    members: list[Checkpoint] = field(default_factory=list)

    @property
    def stages(self) -> list[Stage]:
        return [step.stage for step in self.steps]


def plan(
    model: DecoderModel, doubt: float, checkpoint: Named, network: bool, *, may_try: bool = True
) -> Plan:
    """Without `may_try`, the model's own rates are taken to say little of its shots."""
    if reason := _why_no_network(model, checkpoint, network):
        return _with_no_network(model, doubt, f"no network, as {reason}")
    # The default is not a device's own network, which helps only at a `doubt` of its own.
    names = tuple(names_of(GENERAL if checkpoint is None else checkpoint, model))
    members = [one for name in names for one in load_members(name, model)]
    if checkpoint is not None and (warning := caution(model, members[0])):
        warnings.warn(warning, stacklevel=4)
    # A lower `doubt` asks for the first answer, and a higher one for a search anyway.
    may_try = may_try and checkpoint is None and USUAL_DOUBT <= doubt <= _WIDEST_DOUBT
    if may_try:
        score = accuracy_trial(model, members, triage=True)
        if score.network_loses(_TOLERATED_LOSS, deviations=_DEVIATIONS):
            stream = SlidingWindows(model, _draws(doubt), doubt).stream
            return Plan([Step(_whole_search(model), f"Tesseract on whole shots: {score}")], stream)
    if reason := _why_no_windows(model, members, doubt):
        return _on_whole_shots(model, doubt, names, members, reason)
    first, *later = steps = _on_windows(model, doubt, members)
    assert isinstance(first.stage, NetworkStage)
    stream = partial(first.stage.stream, [step.stage for step in later])
    lightest = min(graph.native.lightest_logical for graph in model.core_graphs)
    if may_try and lightest <= _LIGHT_LOGICAL and _is_tiny(model):
        text = (
            "Tesseract on whole shots: on so small a model it is quicker than the network, which "
            "gives only probabilities, gaps and streams"
        )
        # Under priors by shot it may be far noisier, and the search far slower.
        stages = [step.stage for step in steps]
        searched = Step(Judged(WholeSearch(model), stages), text)
        return Plan([searched], stream, lambda: stages, names, members)
    return Plan(steps, stream, None, names, members)


def _on_windows(model: DecoderModel, doubt: float, members: list[Checkpoint]) -> list[Step]:
    tables, threads, doubted = model.general_reader.tables, model.threads, doubt / 2
    reason = None
    if not len(tables.boost_keys):
        reason = "the model has no hyperedges to search for"
    elif tables.front * tables.firing_rate > _MOST_CROWDING and doubt <= USUAL_DOUBT:
        reason = "the code is so wide and noisy that a search would do worse than the network"
    engine = Engine(model.general_reader, members, threads)
    referred = 0 if reason else doubted
    core = ExactCore(engine, model.core_graphs, triage=True, threads=threads, referred=referred)
    first = Step(
        NetworkStage(model, [core], 1, threads=threads),
        "Exact matching, and the network on the windows in which its gap is small: "
        + (reason or "the model is graphlike after decomposition"),
    )
    text = (
        "Tesseract on the windows that the network is unsure of: "
        f"for a gap under {doubted:g}, as the model has hyperedges"
    )
    return [first] if reason else [first, Step(WindowSearch(model, doubted), text)]


def _on_whole_shots(
    model: DecoderModel,
    doubt: float,
    names: tuple[str, ...],
    members: list[Checkpoint],
    reason: str,
) -> Plan:
    threads, doubted = model.threads, doubt / 2
    runners = make_engines(model, members, device="cpu", backend="auto", threads=threads)
    first = NetworkStage(model, runners, len(members), threads=threads, doubted=doubted)
    # What the network doubts is hard, and matching alone would do worse on it.
    rest = _with_no_network(model, max(doubt, USUAL_DOUBT), f"for a logit within ±{doubted:g}")
    steps = [
        Step(first, f"The network on whole shots: {reason}"),
        Step(Voted(rest.stages, doubted), rest.steps[0].text),
    ]
    return Plan(steps, rest.stream, rest.for_priors or (lambda: rest.stages), names, members)


def _with_no_network(model: DecoderModel, doubt: float, remark: str) -> Plan:
    @cache
    def searched() -> list[Stage]:
        return [step.stage for step in _searched(model, doubt, remark)]

    sliding = SlidingWindows(model, _draws(doubt), min(doubt, _WIDEST_DOUBT))
    # This comes first, as the other questions would unroll the model.
    if doubt <= _WIDEST_DOUBT and not model.is_matchable and sliding.sweeper.are_several:
        sliding.sweeper.build_ahead()
        text = (
            "Ordered statistics on overlapping windows, each of which commits its oldest rounds: "
            f"the model cannot be matched, and has many rounds; {remark}"
        )
        return Plan([Step(sliding, text)], sliding.stream, searched)
    if model.graph is None:
        return Plan(_searched(model, doubt, remark), sliding.stream)
    stage: Stage
    if model.graph.splits_nothing:
        stage = PlainMatching(model)
        text = "Plain matching: the model has no hyperedges, so matching is exact"
    else:
        stage = MatchedSearch(model, doubt)
        text = (
            "Correlated matching, and Tesseract on the windows in which its gap is small: "
            "the model is graphlike after decomposition"
        )
    step = Step(Judged(stage, [SearchedOdds(model, WholeSearch(model))]), f"{text}; {remark}")
    return Plan([step], sliding.stream, searched)


def _searched(model: DecoderModel, doubt: float, remark: str) -> list[Step]:
    """For any model, and any priors."""
    if model.dem.num_detectors > MOST_DETECTORS:
        reason = "they may be too large for an elimination"
        return [Step(_whole_search(model), f"Tesseract on whole shots: {reason}; {remark}")]
    is_whole = doubt > _WIDEST_DOUBT or (doubt >= USUAL_DOUBT and _is_tiny(model))
    osd = OsdStage(
        model.problem,
        lambda: model.repricer,
        draws=_draws(doubt),
        doubt=min(doubt, _WIDEST_DOUBT),
        threads=model.threads,
        hands_on=doubt >= USUAL_DOUBT and not is_whole,
    )
    if is_whole:
        reason = "on so small a model it is the quickest"
        if doubt > _WIDEST_DOUBT:
            reason = f"doubt is over {_WIDEST_DOUBT:g}"
        text = f"Tesseract on whole shots: {reason}; {remark}"
        return [Step(Judged(WholeSearch(model), [osd]), text)]
    _ = osd.engine
    text = f"Ordered statistics, with more draws where in doubt: it takes any model; {remark}"
    last = f"Tesseract, from the best answer: for shots that {_draws(doubt)} draws leave open"
    steps = [Step(osd, text), Step(WholeSearch(model, LAST_RESORT), last)]
    return steps if doubt >= USUAL_DOUBT else steps[:1]


def _whole_search(model: DecoderModel) -> Stage:
    search = WholeSearch(model)
    return Judged(search, [SearchedOdds(model, search)])


def _draws(doubt: float) -> int:
    return max(1, math.ceil(_DRAWS_PER_NAT * min(doubt, _WIDEST_DOUBT)))


def _is_tiny(model: DecoderModel) -> bool:
    if model.program.num_instructions > 4 * _FEW_ERRORS and model.shortened is not model:
        return False  # To count its errors would unroll it.
    problem = model.problem
    met = problem.mean_defects * problem.detectors.nnz / max(problem.detectors.shape[1], 1)
    return model.is_small or (
        len(problem.costs) <= _FEW_ERRORS
        and problem.mean_defects <= _FEW_EVENTS
        and met <= _FEW_ERRORS_AT_EVENTS
    )


def _why_no_network(model: DecoderModel, checkpoint: Named, network: bool) -> str | None:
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


def _why_no_windows(model: DecoderModel, members: list[Checkpoint], doubt: float) -> str | None:
    if doubt > _WIDEST_DOUBT:
        return f"doubt is over {_WIDEST_DOUBT:g}"
    for sizes in (member.architecture for member in members):
        if sizes.kind != "pairs" or sizes.scan or sizes.num_features or not engine_runs(sizes):
            return "this checkpoint reads whole shots"
    tables = model.general_reader.tables
    position_of = tables.reading.position_of
    if not np.array_equal(np.sort(position_of), np.arange(len(position_of))):
        return "an error of probability 1/2 joins detectors, so a window is no syndrome"
    if len(model.core_graphs) > 1:
        return "one component flips too many observables for windows"
    return None if tables.faithful else "the model decomposes only at a loss"
