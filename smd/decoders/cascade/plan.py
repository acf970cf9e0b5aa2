"""Which stages the cascade runs on a model, and why. Every such choice is made here."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from smd.data.files import StrPath
from smd.decoders.cascade.matched import MatchedSearch, PlainMatching
from smd.decoders.cascade.odds import Doubting, Judged, Voted
from smd.decoders.cascade.searched import LAST_RESORT, SearchedOdds, WholeSearch
from smd.decoders.cascade.windows import WindowSearch
from smd.decoders.model import DecoderModel
from smd.decoders.neural.cautions import caution
from smd.decoders.neural.choice import why_not_general
from smd.decoders.neural.ensemble import is_tanner, stage_of
from smd.decoders.neural.members import load_members, names_of
from smd.decoders.neural.stage import NetworkStage
from smd.decoders.neural.stream import RoundStream
from smd.decoders.osd._native import MOST_DETECTORS, TannerWeights
from smd.decoders.osd.stage import CASCADE_NETWORK_DOUBT, USUAL_DOUBT, OsdStage
from smd.decoders.osd.windows import SlidingWindows
from smd.decoders.stages import Stage
from smd.engine.compiled import Engine, engine_runs
from smd.engine.core import ExactCore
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


def plan(model: DecoderModel, doubt: float, checkpoint: Named, network: bool) -> Plan:
    if not network:
        return _with_no_network(model, doubt, "no network, as network=False")
    names = tuple(names_of(checkpoint, model))
    members = [one for name in names for one in load_members(name, model)]
    if checkpoint is not None and (warning := caution(model, names[0], members[0])):
        warnings.warn(warning, stacklevel=4)
    # A lower `doubt` asks for the first answer, and a name for that network.
    may_search_all = checkpoint is None and doubt >= USUAL_DOUBT
    if len(members) == 1 and is_tanner(members[0]):
        reason = why_not_general(model) if checkpoint is None else "the checkpoint is one"
        remark = f"with a Tanner network, as {reason}"
        weights = TannerWeights(members[0].weights)
        ordered = _ordered(model, doubt, remark, weights, may_be_tiny=checkpoint is None)
        return replace(ordered, checkpoints=names, members=members)
    if reason := _why_no_windows(model, members, doubt):
        return _on_whole_shots(model, doubt, names, members, reason)
    first, *later = steps = _on_windows(model, doubt, members)
    assert isinstance(first.stage, NetworkStage)
    stream = partial(first.stage.stream, [step.stage for step in later])
    lightest = min(graph.native.lightest_logical for graph in model.core_graphs)
    if may_search_all and lightest <= _LIGHT_LOGICAL and _is_tiny(model):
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
        NetworkStage(model, [core], 1),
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
    doubted = doubt / 2
    first = Doubting(stage_of(model, members), doubted)
    # What the network doubts is hard, and matching alone would do worse on it.
    rest = _with_no_network(model, max(doubt, USUAL_DOUBT), f"for a logit within ±{doubted:g}")
    steps = [
        Step(first, f"The network on whole shots: {reason}"),
        Step(Voted(rest.stages, doubted), rest.steps[0].text),
    ]
    return Plan(steps, rest.stream, rest.for_priors or (lambda: rest.stages), names, members)


def _with_no_network(model: DecoderModel, doubt: float, remark: str) -> Plan:
    # `is_matchable` comes first, as `graph` would unroll the model.
    if not model.is_matchable or model.graph is None:
        return _ordered(model, doubt, remark)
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
    return Plan([step], _sliding(model, doubt).stream, _for_priors(model, doubt))


def _ordered(
    model: DecoderModel,
    doubt: float,
    remark: str,
    network: TannerWeights | None = None,
    *,
    may_be_tiny: bool = True,
) -> Plan:
    """For any model."""
    sliding = _sliding(model, doubt, network)
    if doubt > _WIDEST_DOUBT or not sliding.sweeper.are_several:
        return Plan(_searched(model, doubt, remark, network, may_be_tiny), sliding.stream)
    sliding.sweeper.build_ahead()
    text = (
        "Ordered statistics on overlapping windows, each of which commits its oldest rounds: "
        f"the model has many rounds; {remark}"
    )
    return Plan([Step(sliding, text)], sliding.stream, _for_priors(model, doubt, network))


def _sliding(
    model: DecoderModel, doubt: float, network: TannerWeights | None = None
) -> SlidingWindows:
    return SlidingWindows(model, **_effort(doubt, network))


def _for_priors(
    model: DecoderModel, doubt: float, network: TannerWeights | None = None
) -> Callable[[], list[Stage]]:
    return cache(lambda: [step.stage for step in _searched(model, doubt, "", network)])


def _searched(
    model: DecoderModel,
    doubt: float,
    remark: str,
    network: TannerWeights | None,
    may_be_tiny: bool = True,
) -> list[Step]:
    """On whole shots, with any priors."""
    if model.dem.num_detectors > MOST_DETECTORS:
        reason = "they may be too large for an elimination"
        search = WholeSearch(model)
        stage = Judged(search, [SearchedOdds(model, search)])
        return [Step(stage, f"Tesseract on whole shots: {reason}; {remark}")]
    # On a graph, as under Y-biased noise, it keeps up with ordered statistics on any events.
    most_events = math.inf if network and model.is_matchable else _FEW_EVENTS
    is_tiny = _is_tiny(model, most_events) if may_be_tiny else model.is_small
    is_whole = doubt > _WIDEST_DOUBT or (doubt >= USUAL_DOUBT and is_tiny)
    osd = OsdStage(
        model.problem,
        lambda: model.repricer,
        threads=model.threads,
        hands_on=doubt >= USUAL_DOUBT and not is_whole,
        **_effort(doubt, network),
    )
    if is_whole:
        reason = "on so small a model it is the quickest"
        if doubt > _WIDEST_DOUBT:
            reason = f"doubt is over {_WIDEST_DOUBT:g}"
        text = f"Tesseract on whole shots: {reason}; {remark}"
        search = WholeSearch(model)
        judge = SearchedOdds(model, search) if model.is_small else osd
        return [Step(Judged(search, [judge]), text)]
    _ = osd.engine
    text = f"Ordered statistics, with more draws where in doubt: it takes any model; {remark}"
    last = f"Tesseract, from the best answer: for shots that {_draws(doubt)} draws leave open"
    steps = [Step(osd, text), Step(WholeSearch(model, LAST_RESORT), last)]
    return steps if doubt >= USUAL_DOUBT else steps[:1]


def _effort(doubt: float, network: TannerWeights | None) -> dict[str, Any]:
    doubt = min(doubt, _WIDEST_DOUBT)
    asked = CASCADE_NETWORK_DOUBT * doubt / USUAL_DOUBT
    return {"draws": _draws(doubt), "doubt": doubt, "network": network, "network_doubt": asked}


def _draws(doubt: float) -> int:
    return max(1, math.ceil(_DRAWS_PER_NAT * min(doubt, _WIDEST_DOUBT)))


def _is_tiny(model: DecoderModel, most_events: float = _FEW_EVENTS) -> bool:
    if model.program.num_instructions > 4 * _FEW_ERRORS and model.shortened is not model:
        return False  # To count its errors would unroll it.
    problem = model.problem
    met = problem.mean_defects * problem.detectors.nnz / max(problem.detectors.shape[1], 1)
    return model.is_small or (
        len(problem.costs) <= _FEW_ERRORS
        and problem.mean_defects <= most_events
        and met <= _FEW_ERRORS_AT_EVENTS
    )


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
