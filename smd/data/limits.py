"""The largest circuits and error models that the package takes."""

import re

import stim

MAX_DETECTORS = 20_000_000
MAX_OBSERVABLES = 4096
MAX_ERRORS = 20_000_000
MAX_TARGETS = 200_000_000
MAX_NESTING = 32
MAX_ERROR_WIDTH = 1000

_BRACE_COMMENT_OR_TAG = re.compile(r"[{}]|#.*|\[[^\]\n]*")
# A detector takes at least three characters. Starting at a line break keeps the search linear.
_LONG_LINE = re.compile(rf"\n([^\n]{{{3 * MAX_ERROR_WIDTH},}})")
_COMMENT_OR_TAG = re.compile(r"#.*|\[[^\]]*")


class TooLargeError(ValueError):
    """A model is past a limit of the package, or of one decoder."""


def check_nesting(text: str) -> None:
    """Refuse the text of a circuit or a model whose loops would overflow stim's stack."""
    if text.count("{") <= MAX_NESTING:
        return
    depth = 0
    for found in _BRACE_COMMENT_OR_TAG.finditer(text):
        depth += {"{": 1, "}": -1}.get(found[0], 0)
        if depth > MAX_NESTING:
            raise ValueError(
                f"The repeat blocks nest more than {MAX_NESTING} deep, which is the limit. "
                "Unroll the inner ones, or join them into one."
            )


def check_model_text(text: str) -> None:
    """Refuse the text of a model that nests too deeply or has too wide an error."""
    check_nesting(text)
    for found in _LONG_LINE.finditer("\n" + text):
        line = _COMMENT_OR_TAG.sub("", found[1]).lstrip().upper()
        if line.startswith("ERROR") and (width := line.count("D")) > MAX_ERROR_WIDTH:
            raise ValueError(
                f"One error of the model names {width:,} detectors or more; the limit is "
                f"{MAX_ERROR_WIDTH:,}. Let each detector compare only nearby measurements."
            )


def check_size(dem: stim.DetectorErrorModel) -> None:
    """Refuse a model with more detectors or observables than any decoder takes."""
    check_counts(dem.num_detectors, dem.num_observables)


def check_counts(detectors: int, observables: int) -> None:
    for count, limit, what in (
        (detectors, MAX_DETECTORS, "detectors"),
        (observables, MAX_OBSERVABLES, "observables"),
    ):
        if count > limit:
            raise ValueError(
                f"The error model has {count:,} {what}; the limit is {limit:,}. "
                "Use fewer rounds or a smaller code."
            )


def check_unrolled_size(dem: stim.DetectorErrorModel) -> None:
    """Refuse a model that nests too deeply, has too wide an error, or unrolls to too much."""
    text = str(dem)
    check_model_text(text)
    check_unrolled_counts(_unrolled_length(dem) if "repeat" in text else len(dem))


def check_unrolled_counts(instructions: int, targets: int = 0) -> None:
    for count, limit, what in (
        (instructions, MAX_ERRORS, "instructions"),
        (targets, MAX_TARGETS, "targets"),
    ):
        if count > limit:
            raise TooLargeError(
                f"The error model unrolls to {count:,} {what}; the limit is {limit:,}. "
                "Use fewer rounds."
            )


def _unrolled_length(dem: stim.DetectorErrorModel) -> int:
    return sum(
        item.repeat_count * max(1, _unrolled_length(item.body_copy()))
        if isinstance(item, stim.DemRepeatBlock)
        else 1
        for item in dem
    )
