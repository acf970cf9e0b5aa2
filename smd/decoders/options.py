"""Which options a decoder takes, for front ends that drive many decoders at once."""

import inspect
from collections.abc import Mapping
from typing import Any

from smd.decoders.registry import decoder_class


def option_defaults(name: str) -> dict[str, Any]:
    """Every option of the decoder called `name`, with its default."""
    parameters = inspect.signature(decoder_class(name).__init__).parameters.values()
    return {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}


def applicable_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `options` that the decoder called `name` takes."""
    known = option_defaults(name)
    return {key: value for key, value in options.items() if key in known}
