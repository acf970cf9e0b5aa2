"""Decoders by name."""

import importlib
import inspect
import pickle
import re
import secrets
from collections.abc import Callable, Mapping
from hashlib import sha256
from importlib.metadata import entry_points
from typing import Any

import sinter
import stim

from smd.decoders.base import Decoder
from smd.decoders.foreign import BatchDecoder, as_decoder
from smd.importing import imported

# Imported on use, so that no decoder pays for another's dependencies.
_CLASSES = {
    "neural": "neural.decoder:NeuralDecoder",
    "cascade": "cascade.decoder:CascadeDecoder",
    "osd": "osd.decoder:OsdDecoder",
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
ENTRY_POINTS = "smd.decoders"
_registered: dict[str, Any] = {}


def register_decoder(name: str, factory: Callable[..., Any] | sinter.Decoder) -> None:
    """Make a decoder of your own known to `make_decoder`, `evaluate`, teachers and sinter.

    An installed package can do so with an entry point in the group "smd.decoders". With neither,
    "package.module:Class" serves as a name.

    Args:
        name: Letters, digits, "_" and "-". A later call replaces an earlier one of that name.
        factory: `factory(dem, **options)` returns a `smd.Decoder`, or anything whose
            `decode_batch` maps uint8 (shots, detectors) to (shots, observables). It may also be a
            `sinter.Decoder`. Worker processes need one that pickles, which a lambda does not.

    Examples:
        >>> import pymatching, smd, stim
        >>> smd.register_decoder("mine", pymatching.Matching.from_detector_error_model)
        >>> smd.make_decoder("mine", stim.DetectorErrorModel("error(0.1) D0 L0")).decode([1])
        array([1], dtype=uint8)
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][\w-]*", name):
        raise ValueError(f"A decoder's name is letters, digits, _ and -, unlike {name!r}.")
    if name in _CLASSES:
        raise ValueError(f"{name!r} is one of smd's own decoders. Choose another name.")
    if not callable(factory) and not isinstance(factory, sinter.Decoder):
        raise TypeError(f"Give a class or function that takes a dem, not {factory!r:.60}.")
    _registered[name] = factory


def outside_names() -> list[str]:
    installed = entry_points(group=ENTRY_POINTS).names
    return sorted({*_registered, *installed} - set(_CLASSES))


class CarriedName(str):
    """A name that takes its factory along to another process, where none is registered."""

    factory: Any
    fingerprint: str  # equal only for factories that decode alike, as far as can be told

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.factory)
        except Exception as error:
            raise ValueError(
                f"The decoder {str(self)!r} cannot go to a worker process ({error}). "
                "Define it at the top level of a module, or use a single process."
            ) from error
        return CarriedName, (str(self),), vars(self)


def portable(decoder: str | sinter.Decoder) -> str:
    """A name for `decoder` that holds in any process."""
    if isinstance(decoder, sinter.Decoder):
        name, factory = CarriedName(type(decoder).__name__.lstrip("_")), decoder
    elif decoder in _registered and not isinstance(decoder, CarriedName):
        name, factory = CarriedName(decoder), _registered[decoder]
    else:
        return decoder
    name.factory = factory
    try:
        name.fingerprint = sha256(pickle.dumps(factory)).hexdigest()
    except Exception:
        name.fingerprint = secrets.token_hex()
    return name


def _factory(name: str) -> Any:
    if isinstance(name, CarriedName):
        return name.factory
    if name in _CLASSES:
        module, class_name = _CLASSES[name].split(":")
        return getattr(importlib.import_module(f"smd.decoders.{module}"), class_name)
    if name in _registered:
        return _registered[name]
    if isinstance(name, str) and ":" in name:
        found = imported(name)
        if not callable(found) and not isinstance(found, sinter.Decoder):
            raise ValueError(f"{name} is no class or function that makes a decoder.")
        return found
    for point in entry_points(group=ENTRY_POINTS, name=name):
        return point.load()
    raise ValueError(
        f"Unknown decoder {name!r}. Choose from: {', '.join([*DECODER_NAMES, *outside_names()])}. "
        "Name one of your own as package:Class."
    )


def _is_a(factory: Any, kind: type) -> bool:
    return isinstance(factory, type) and issubclass(factory, kind)


def decoder_class(name: str) -> type[Decoder]:
    """For a factory that is no subclass of `Decoder`, a class that promises nothing."""
    factory = _factory(name)
    return factory if _is_a(factory, Decoder) else BatchDecoder


def _parameters(name: str) -> list[inspect.Parameter]:
    """Those that follow the detector error model."""
    factory = _factory(name)
    if isinstance(factory, sinter.Decoder):
        return []
    try:
        if _is_a(factory, Decoder):  # Its __new__ takes anything.
            return list(inspect.signature(factory.__init__).parameters.values())[2:]
        parameters = list(inspect.signature(factory).parameters.values())
    except ValueError:  # Compiled code may not say.
        return [inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)]
    return parameters if _is_a(factory, sinter.Decoder) else parameters[1:]


def option_defaults(name: str) -> dict[str, Any]:
    """Every option of the decoder called `name`, with its default."""
    kinds = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    return {one.name: one.default for one in _parameters(name) if one.kind in kinds}


def check_options(name: str, options: Mapping[str, Any]) -> None:
    known = option_defaults(name)
    takes_any = any(one.kind is one.VAR_KEYWORD for one in _parameters(name))
    if not takes_any and (unknown := [key for key in options if key not in known]):
        raise ValueError(
            f"The decoder {name!r} has no option {unknown[0]!r}. "
            f"Its options: {', '.join(known) or 'none'}."
        )


def applicable_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `options` that the decoder called `name` takes."""
    known = option_defaults(name)
    return {key: value for key, value in options.items() if key in known}


def make_decoder(name: str, dem: stim.DetectorErrorModel, **options: Any) -> Decoder:
    """Build a decoder for a detector error model.

    | name | method | models | options |
    |---|---|---|---|
    | "neural" | a trained network | any | checkpoint, threads, device, ... |
    | "cascade" | a quick answer, then a search | any | doubt, checkpoint, network, threads |
    | "osd" | BP over both bases, then ordered statistics | any | draws, threads |
    | "tesseract" | A* search | any | preset, cost_beam, threads, ... |
    | "beam" | beam search over BP | any | preset, beam_width, ... |
    | "maxsat" | an exact solver | any | solver, max_conflicts, max_nodes |
    | "matching" | PyMatching | graphlike | resplit |
    | "correlated" | its correlated matching | graphlike | resplit |
    | "belief_matching" | BP, then matching | graphlike | max_iterations |
    | "libra" | a vote of matchings | graphlike | members, perturbation, seed |
    | "bposd" | ldpc's BP-OSD | any | max_iterations, osd_order |
    | "chromobius" | Chromobius | colour codes | |
    | "relay_bp" | Relay-BP | any | gamma0, num_sets, seed, ... |

    "Graphlike" means that each error decomposes into edges of one or two detectors, as in a
    surface code. The decoder does that itself where the model has not.

    Args:
        name: One of the above, a name given to `register_decoder`, or "package.module:Class".
        dem: The detector error model, decomposed or not.
        **options: The decoder's own. `help(type(decoder))` explains them.

    Returns:
        The decoder.

    Raises:
        ValueError: If the name or an option is unknown, or the decoder cannot take the model.

    Examples:
        >>> import smd
        >>> circuit = smd.memory_circuit(distance=3, rounds=3, p=0.002)
        >>> decoder = smd.make_decoder("cascade", circuit.detector_error_model(), threads=2)
        >>> decoder.decode_batch(circuit.compile_detector_sampler().sample(10)).shape
        (10, 1)
    """
    factory = _factory(name)
    if not isinstance(dem, stim.DetectorErrorModel):
        raise TypeError(
            f"Expected a stim.DetectorErrorModel, but got {type(dem).__name__}. "
            "For a circuit, pass circuit.detector_error_model()."
        )
    check_options(name, options)
    if isinstance(factory, sinter.Decoder):
        return as_decoder(factory, dem, name)
    made = factory(**options) if _is_a(factory, sinter.Decoder) else factory(dem, **options)
    return as_decoder(made, dem, name)
