"""What a user asks to compare, as cases and contenders."""

import os
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import sinter
import stim

from smd.analysis.evaluation.cases import Case, SampledCase
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.statistics.results import Setting
from smd.data.files import readable_name
from smd.decoders.registry import check_options, portable

Model: TypeAlias = stim.Circuit | stim.DetectorErrorModel
DecoderChoice: TypeAlias = str | sinter.Decoder | tuple[str | sinter.Decoder, Mapping[str, Any]]

RESPLIT = Contender("correlated resplit=true", "correlated", {"resplit": True})
_BASELINES = ("matching", "correlated")
_PILOT_SHOTS = 10_000
_PILOT_BITS = 1 << 23
_NUMBER = r"\d+(?:\.\d+)?(?:e-?\d+)?"


def named_case(
    name: str,
    model: Model,
    *,
    seed: int,
    distance: int | None = None,
    p: float | None = None,
    rounds: int | None = None,
) -> SampledCase:
    """Facts that are not given come from a name like `d=5,p=0.001,r=10.stim`."""
    if not isinstance(model, stim.Circuit | stim.DetectorErrorModel):
        raise TypeError(
            f"Expected a stim circuit or error model, but got {type(model).__name__}. "
            'Read a file with stim.Circuit.from_file, and give several as {"name": circuit}.'
        )
    if model.num_observables == 0:
        raise ValueError(f"{name!r} has no observable to get wrong. Add an OBSERVABLE_INCLUDE.")

    def stated(key: str, number: str, kind: type) -> Any:
        found = re.search(
            rf"(?:^|,) ?{key}=({number})(?:,|$|(?:\.[A-Za-z]\w*)+$)", os.path.basename(name)
        )
        return kind(found[1]) if found else None

    setting = Setting(
        # Names that differ only in numbers are one family, for fits and plots.
        source=re.sub(_NUMBER, "#", name),
        file=name,
        distance=distance or stated("d", r"[1-9]\d*", int),
        p=stated("p", _NUMBER, float) if p is None else p,
        rounds=rounds or stated("r", r"[1-9]\d*", int),
        observables=model.num_observables,
    )
    return SampledCase(setting, str(model), isinstance(model, stim.Circuit), seed)


def chosen_contender(choice: DecoderChoice) -> Contender:
    """From a decoder's name, or its name and options, among which may be a "label"."""
    match choice:
        case (str() | sinter.Decoder()) as name:
            options: dict[str, Any] = {}
        case ((str() | sinter.Decoder()) as name, Mapping() as given):
            options = dict(given)
        case _:
            raise TypeError(
                "Give each decoder as a name or a sinter.Decoder, or as a pair such as "
                f'("tesseract", {{"beam": 10}}), not {choice!r}.'
            )
    label = options.pop("label", None)
    name = portable(name)
    check_options(name, options)
    words = [name]
    if (paths := options.pop("checkpoint", None)) is not None:
        several = [paths] if isinstance(paths, str | os.PathLike) else paths
        options["checkpoint"] = [os.fspath(path) for path in several]
    for key, value in options.items():
        words += [
            f"{key}={getattr(one, '__name__', one)}"
            for one in (value if key == "checkpoint" else [value])
        ]
    label = readable_name(" ".join(words) if label is None else str(label))
    # A spreadsheet would run a cell that starts with = or @ as a formula.
    if not (label[:1].isalnum() and label.isprintable() and label == label.strip()):
        raise ValueError(
            f"The label {label!r} must be one line that starts with a letter or digit."
        )
    return Contender(label, name, options)


def missing_baselines(contenders: list[Contender], case: Case) -> list[Contender]:
    """Both matchings, unless the code is one that they cannot decode.

    Correlated matching on our own splitting joins them where that is clearly stronger.
    """
    labels = {one.label for one in contenders}
    missing = [Contender(name, name) for name in _BASELINES if name not in labels]
    dem = case.dem()
    try:
        for baseline in missing[:1]:
            baseline.build(dem)
    except ValueError:
        return []
    if missing and missing[-1].name == "correlated" and RESPLIT.label not in labels:
        return [*missing, RESPLIT] if _resplitting_helps(case, dem) else missing
    return missing


def _resplitting_helps(case: Case, dem: stim.DetectorErrorModel) -> bool:
    """Whether, on the case's first shots, our splitting beats the model's by three sigma."""
    if "^" not in str(dem):
        return False
    count = min(_PILOT_SHOTS, _PILOT_BITS // max(1, dem.num_detectors), case.available_shots)
    if count < _PILOT_SHOTS // 10:
        return False
    events, flips = case.shots(0, count)
    try:
        given, ours = (
            (one.build(dem).decode_batch(events, bit_packed_shots=True) != flips).any(axis=1)
            for one in (Contender("correlated", "correlated"), RESPLIT)
        )
    except ValueError:  # The evaluation itself names a shot that the model cannot explain.
        return False
    return bool(given.sum() - ours.sum() > 3 * (given != ours).sum() ** 0.5)
