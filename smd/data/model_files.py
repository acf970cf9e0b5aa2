"""Circuits and error models from users' files."""

import re
from collections.abc import Callable
from typing import TypeVar

import stim

from smd.data.archives import plain_suffix, read_unpacked
from smd.data.files import StrPath, decode_text
from smd.data.limits import (
    MAX_DETECTORS,
    MAX_ERROR_WIDTH,
    MAX_OBSERVABLES,
    check_model_text,
    check_nesting,
    check_size,
    check_unrolled_size,
)
from smd.data.numpy_files import is_numpy, only_array

MAX_CIRCUIT_TARGETS = 500_000_000
_MANY_DETECTORS = 20_000
_ERROR_LINE = re.compile(r"^[ \t]*error\b", re.IGNORECASE | re.MULTILINE)

_Parsed = TypeVar("_Parsed", stim.Circuit, stim.DetectorErrorModel)
_PARSE_ERRORS = (ValueError, IndexError)


def read_circuit(path: StrPath) -> stim.Circuit:
    """The circuit in a .stim file, however an editor encoded it."""
    circuit = _parse(
        path,
        stim.Circuit,
        "a circuit",
        mistaken_for=stim.DetectorErrorModel,
        mistake="is an error model, not a circuit. Give it as the dem, or give the .stim file.",
    )
    _check_circuit_size(circuit)
    return circuit


def read_dem(path: StrPath) -> stim.DetectorErrorModel:
    """The detector error model in a .dem file, however an editor encoded it."""
    dem = _parse(
        path,
        stim.DetectorErrorModel,
        "an error model",
        mistaken_for=stim.Circuit,
        mistake="is a circuit, not an error model. Give it as the circuit, or give the .dem file.",
    )
    check_unrolled_size(dem)
    check_size(dem)
    return dem


def read_model(path: StrPath) -> stim.Circuit | stim.DetectorErrorModel:
    """An error model if the name ends in .dem or .dem.gz, and else a circuit.

    The ending of a NumPy file says neither, so its text decides.
    """
    is_dem = plain_suffix(path) == ".dem"
    if plain_suffix(path) in (".npy", ".npz"):
        is_dem = bool(_ERROR_LINE.search(_text_of(path, "a circuit or an error model")))
    return read_dem(path) if is_dem else read_circuit(path)


def dem_of(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """A circuit's error model, with its loops kept, and decomposed if stim can do that.

    A detector that is random without noise, a gauge, gets an error of probability one half.
    """
    _check_circuit_size(circuit)
    options = {"approximate_disjoint_errors": True, "allow_gauge_detectors": True}
    if circuit.num_detectors > _MANY_DETECTORS:
        _check_opening(circuit, options)
    try:
        dem = circuit.detector_error_model(decompose_errors=True, **options)
    except ValueError:
        try:
            dem = circuit.detector_error_model(**options)
        except ValueError as error:
            raise ValueError(
                f"The circuit has no error model: {_first_line(error)} "
                "Run `stim analyze_errors` on it to see what to correct."
            ) from error
    check_unrolled_size(dem)
    return dem


def _check_opening(circuit: stim.Circuit, options: dict[str, bool]) -> None:
    """stim's time grows with the square of an error's width, so seek a wide one in a short part."""
    try:
        dem = _opening(circuit, 2 * MAX_ERROR_WIDTH).detector_error_model(**options)
    except ValueError:  # An observable may be random until the circuit's end.
        return
    check_model_text(str(dem))


def _opening(circuit: stim.Circuit, detectors: int) -> stim.Circuit:
    """The circuit's start, with at most this many detectors."""
    for index in range(len(circuit)):
        item = circuit[index]
        if not isinstance(item, stim.CircuitRepeatBlock):
            detectors -= item.name == "DETECTOR"
            if detectors < 0:
                return circuit[:index]
            continue
        body = item.body_copy()
        if body.num_detectors * item.repeat_count > detectors:
            turns, rest = divmod(detectors, body.num_detectors)
            return circuit[:index] + body * turns + _opening(body, rest)
        detectors -= body.num_detectors * item.repeat_count
    return circuit


def _parse(
    path: StrPath,
    parser: Callable[[str], _Parsed],
    wanted: str,
    *,
    mistaken_for: Callable[[str], object],
    mistake: str,
) -> _Parsed:
    text = _text_of(path, wanted)
    # stim would stop at a zero byte and keep what came before it.
    if "\0" in text:
        raise ValueError(f"{path} holds binary data. Give {wanted} in stim's text format.")
    try:
        check_model_text(text)
    except ValueError as error:
        raise ValueError(f"{path} is too large. {error}") from None
    try:
        parsed = parser(text)
    except _PARSE_ERRORS as error:
        try:
            mistaken_for(text)
        except _PARSE_ERRORS:
            raise ValueError(
                f"{path} is not {wanted} in stim's format: {_first_line(error)} "
                "Correct the file, or check its path."
            ) from error
        raise ValueError(f"{path} {mistake}") from error
    if len(parsed) == 0:
        raise ValueError(f"{path} is empty. Give a file that holds {wanted}.")
    return parsed


def _text_of(path: StrPath, wanted: str) -> str:
    """A NumPy file may hold the text as one string, or as a string for each line."""
    content = read_unpacked(path)
    if not is_numpy(content):
        return decode_text(content)
    array = only_array(content, [content], path)
    if array.dtype.kind not in "SU":
        raise ValueError(f"{path} holds a NumPy array of numbers. Give {wanted} as stim's text.")
    lines = array.ravel().tolist()
    return "\n".join(map(decode_text, lines) if array.dtype.kind == "S" else lines)


def _first_line(error: Exception) -> str:
    line = str(error).strip().partition("\n")[0][:200]
    return "".join(filter(str.isprintable, line)).rstrip(".") + "."


def _check_circuit_size(circuit: stim.Circuit) -> None:
    check_nesting(str(circuit))
    for count, limit, what in (
        (_unrolled_targets(circuit), MAX_CIRCUIT_TARGETS, "gate targets"),
        (circuit.num_detectors, MAX_DETECTORS, "detectors"),
        (circuit.num_observables, MAX_OBSERVABLES, "observables"),
    ):
        if count > limit:
            raise ValueError(
                f"The circuit unrolls to {count:,} {what}; the limit is {limit:,}. "
                "Use fewer rounds or a smaller code."
            )


def _unrolled_targets(circuit: stim.Circuit) -> int:
    return sum(
        item.repeat_count * max(1, _unrolled_targets(item.body_copy()))
        if isinstance(item, stim.CircuitRepeatBlock)
        else max(1, str(item).count(" "))
        for item in circuit
    )
