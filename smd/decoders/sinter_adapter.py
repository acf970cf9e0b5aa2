"""Every decoder as a custom decoder for sinter."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sinter
import stim

from smd.data.bits import Bits, pack
from smd.decoders.base import Decoder, risks_of
from smd.decoders.neural.choice import GENERAL_FAST
from smd.decoders.option_checks import check_number
from smd.decoders.registry import (
    DECODER_NAMES,
    applicable_options,
    make_decoder,
    option_defaults,
    outside_names,
    portable,
)

_SPARE_GAP, _GAP_FOR_LOG_ODDS = 3.0, 1.25


def sinter_decoders(
    *, discard_above: float | None = None, **options: Any
) -> dict[str, sinter.Decoder]:
    """Give every decoder in the form that `sinter.collect(custom_decoders=...)` takes.

    Args:
        discard_above: Have sinter discard a shot if a search gave up on it, or if the decoder puts
            its probability of a logical error above this. 1 discards only the former.
        **options: Those of `make_decoder`. Each goes to the decoders that take it. `threads` is 1
            by default, since sinter starts a worker for each core.

    Returns:
        The decoders, under the keys "smd-neural", "smd-matching" and so on, your own among them.
        "smd-general_fast" is "neural" with that checkpoint.

    Examples:
        >>> import smd
        >>> "smd-cascade" in smd.sinter_decoders(discard_above=0.01)
        True
    """
    if discard_above is not None:
        check_number("discard_above", discard_above, 0, 1)
    unknown = set(options)
    names = [*DECODER_NAMES, *outside_names()]
    for name in names:
        if not unknown:
            break
        try:
            unknown -= set(option_defaults(name))
        except ImportError:
            continue
    if unknown:
        raise ValueError(
            f"No installed decoder has the option {min(unknown)!r}. See help(smd.make_decoder)."
        )
    options = {"threads": 1} | options
    decoders: dict[str, sinter.Decoder] = {
        f"smd-{name}": _SinterDecoder(portable(name), options, discard_above) for name in names
    }
    fast = {key: value for key, value in options.items() if key != "model"}
    fast["checkpoint"] = GENERAL_FAST
    decoders.setdefault(f"smd-{GENERAL_FAST}", _SinterDecoder("neural", fast, discard_above))
    return decoders


@dataclass
class _SinterDecoder(sinter.Decoder):
    name: str
    options: dict[str, Any]
    discard_above: float | None = None

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        options = applicable_options(self.name, self.options)
        return _CompiledDecoder(make_decoder(self.name, dem, **options), self.discard_above)


@dataclass
class _CompiledDecoder(sinter.CompiledDecoder):
    decoder: Decoder
    discard_above: float | None

    @property
    def _gap_limit(self) -> float | None:
        """Deep enough to tell on which side of `discard_above` each shot lies."""
        if not self.decoder.has_gaps:
            return None
        if self.discard_above is None or self.discard_above == 1:
            return 0
        return _SPARE_GAP - _GAP_FOR_LOG_ODDS * math.log(max(self.discard_above, 1e-100))

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        shots = bit_packed_detection_event_data
        decoded = self.decoder.decode_detailed(
            shots, bit_packed_shots=True, gap_limit=self._gap_limit
        )
        if self.discard_above is None:
            if decoded.gave_up.any():
                warnings.warn(
                    "A search gave up on some shots, and sinter scores its guesses. "
                    "To count them as discards, use smd.sinter_decoders(discard_above=1).",
                    stacklevel=1,
                )
            return pack(decoded.predictions)
        discarded = decoded.gave_up
        if self.decoder.has_probabilities and self.discard_above < 1:
            if risks_of(decoded) is None:
                chances = self.decoder.predict_proba(shots, bit_packed_shots=True)
                decoded = replace(decoded, probabilities=chances)
            risks = risks_of(decoded)
            assert risks is not None
            discarded = discarded | (risks > self.discard_above)
        # sinter reads one more byte after the predictions as the mark of a discard.
        return np.column_stack([pack(decoded.predictions), discarded.astype(np.uint8)])
