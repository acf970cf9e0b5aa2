"""Decoders by name."""

import importlib
import inspect
from typing import Any

import stim

from smd.decoders.base import Decoder

# Imported on use, so that no decoder pays for another's dependencies.
_CLASSES = {
    "neural": "neural.decoder:NeuralDecoder",
    "cascade": "cascade.decoder:CascadeDecoder",
    "matching": "matching:MatchingDecoder",
    "correlated": "matching:CorrelatedDecoder",
    "beam": "beam.decoder:BeamDecoder",
    "maxsat": "maxsat.decoder:MaxSatDecoder",
    "belief_matching": "belief_matching:BeliefMatchingDecoder",
    "libra": "libra:LibraDecoder",
    "bposd": "bposd:BpOsdDecoder",
    "tesseract": "tesseract.decoder:TesseractDecoder",
}
DECODER_NAMES = tuple(_CLASSES)


def decoder_class(name: str) -> type[Decoder]:
    if name not in _CLASSES:
        raise ValueError(f"Unknown decoder {name!r}. Choose from: {', '.join(DECODER_NAMES)}.")
    module, class_name = _CLASSES[name].split(":")
    return getattr(importlib.import_module(f"smd.decoders.{module}"), class_name)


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
    parameters = inspect.signature(kind.__init__).parameters.values()
    known = [option.name for option in parameters if option.kind is option.KEYWORD_ONLY]
    if unknown := sorted(set(options) - set(known)):
        raise ValueError(
            f"The decoder {name!r} has no option {unknown[0]!r}. "
            f"Its options: {', '.join(known) or 'none'}."
        )
    return kind(dem, **options)
