"""Which network, if any, goes first in the cascade."""

from collections.abc import Sequence

import stim

from smd.data.files import StrPath
from smd.decoders.neural.decoder import NeuralDecoder
from smd.decoders.neural.shipped import (
    noise_distances,
    rates_fit,
    rounds_are_alike,
    shipped_checkpoints,
)
from smd.model.alignment import align
from smd.model.layout import survey

# The shipped checkpoints that were measured to save time at no cost in accuracy.
_HELPFUL = ("si1000_d5", "si1000_d7")
_MAX_NOISE_DISTANCE = 0.1


def first_opinion(
    dem: stim.DetectorErrorModel, checkpoint: StrPath | Sequence[StrPath] | None
) -> NeuralDecoder | None:
    if checkpoint is not None:
        return NeuralDecoder(dem, checkpoint=checkpoint)
    try:
        model = survey(dem)
    except ValueError:  # No network can take this model, and the cascade needs none.
        return None
    for name, distance in noise_distances(model).items():
        if name.startswith(_HELPFUL) and distance < _MAX_NOISE_DISTANCE:
            trained = shipped_checkpoints()[name][0]
            alignment = align(model.layout, trained.layout)
            if rates_fit(model, alignment, trained.provenance) and rounds_are_alike(dem):
                return NeuralDecoder(dem, checkpoint=name)
    return None
