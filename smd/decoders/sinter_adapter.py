"""Every decoder as a custom decoder for sinter."""

from dataclasses import dataclass
from typing import Any

import sinter
import stim

from smd.data.bits import Bits
from smd.decoders.base import Decoder
from smd.decoders.registry import DECODER_NAMES, applicable_options, make_decoder, option_defaults


def sinter_decoders(**options: Any) -> dict[str, sinter.Decoder]:
    """The `custom_decoders` of `sinter.collect`, under the keys "smd-neural", "smd-matching", ….

    Each option, such as `checkpoint`, goes to the decoders that take it. A decoder runs on one
    thread unless `threads` says otherwise, since sinter starts a worker for each core.
    """
    unknown = set(options)
    for name in DECODER_NAMES:
        if not unknown:
            break
        try:
            unknown -= set(option_defaults(name))
        except ImportError:
            continue
    if unknown:
        raise ValueError(
            f"No installed decoder has the option {min(unknown)!r}. See docs/decoders.md."
        )
    return {f"smd-{name}": _SinterDecoder(name, {"threads": 1} | options) for name in DECODER_NAMES}


@dataclass
class _SinterDecoder(sinter.Decoder):
    name: str
    options: dict[str, Any]

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        options = applicable_options(self.name, self.options)
        return _CompiledDecoder(make_decoder(self.name, dem, **options))


@dataclass
class _CompiledDecoder(sinter.CompiledDecoder):
    decoder: Decoder

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        return self.decoder.decode_batch(
            bit_packed_detection_event_data, bit_packed_shots=True, bit_packed_predictions=True
        )
