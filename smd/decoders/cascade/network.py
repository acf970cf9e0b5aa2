"""Which network, if any, goes first in the cascade."""

import warnings
from collections.abc import Sequence

import stim

from smd.data.files import StrPath
from smd.decoders.neural.decoder import NeuralDecoder
from smd.decoders.neural.shipped import GENERAL


def first_opinion(
    dem: stim.DetectorErrorModel, checkpoint: StrPath | Sequence[StrPath] | None, threads: int
) -> NeuralDecoder | None:
    if checkpoint is not None:
        return NeuralDecoder(dem, checkpoint=checkpoint, threads=threads)
    # The cascade needs no network, so it takes none that refuses the model or warns of it.
    try:
        with warnings.catch_warnings(action="ignore"):
            # Not a device's own network, which helps only at a `doubt` of its own.
            network = NeuralDecoder(dem, checkpoint=GENERAL, threads=threads)
    except ValueError:
        return None
    return None if network._caution else network
