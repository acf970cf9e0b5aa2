"""Decoders by name."""

import importlib
import inspect
from collections.abc import Mapping
from typing import Any

import stim

from smd.decoders.base import Decoder

# Imported on use, so that no decoder pays for another's dependencies.
_CLASSES = {
    "neural": "neural.decoder:NeuralDecoder",
    "cascade": "cascade.decoder:CascadeDecoder",
    "matching": "baselines.matching:MatchingDecoder",
    "correlated": "baselines.matching:CorrelatedDecoder",
    "beam": "beam.decoder:BeamDecoder",
    "maxsat": "maxsat.decoder:MaxSatDecoder",
    "belief_matching": "baselines.belief_matching:BeliefMatchingDecoder",
    "libra": "baselines.libra:LibraDecoder",
    "bposd": "baselines.bposd:BpOsdDecoder",
    "tesseract": "tesseract.decoder:TesseractDecoder",
    "chromobius": "baselines.chromobius:ChromobiusDecoder",
    "relay_bp": "baselines.relay_bp:RelayBpDecoder",
}
DECODER_NAMES = tuple(_CLASSES)


def decoder_class(name: str) -> type[Decoder]:
    if name not in _CLASSES:
        raise ValueError(f"Unknown decoder {name!r}. Choose from: {', '.join(DECODER_NAMES)}.")
    module, class_name = _CLASSES[name].split(":")
    return getattr(importlib.import_module(f"smd.decoders.{module}"), class_name)


def option_defaults(name: str) -> dict[str, Any]:
    """Every option of the decoder called `name`, with its default."""
    parameters = inspect.signature(decoder_class(name).__init__).parameters.values()
    return {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}


def applicable_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `options` that the decoder called `name` takes."""
    known = option_defaults(name)
    return {key: value for key, value in options.items() if key in known}


def make_decoder(name: str, dem: stim.DetectorErrorModel, **options: Any) -> Decoder:
    """Build the decoder called `name` for an error model, decomposed or not.

    docs/decoders.md lists the names and their options.
    """
    kind = decoder_class(name)
    if not isinstance(dem, stim.DetectorErrorModel):
        raise TypeError(
            f"Expected a stim.DetectorErrorModel, but got {type(dem).__name__}. "
            "For a circuit, pass circuit.detector_error_model()."
        )
    known = option_defaults(name)
    if unknown := sorted(set(options) - set(known)):
        raise ValueError(
            f"The decoder {name!r} has no option {unknown[0]!r}. "
            f"Its options: {', '.join(known) or 'none'}."
        )
    return kind(dem, **options)
