"""Soft decoders by name."""

from typing import Any

import stim

from smd.decoders.soft.base import SoftDecoder
from smd.decoders.soft.by_priors import SoftByPriors

_NAMES = ("beam", "cascade", "neural", "osd", "tesseract")


def soft_decoder(name: str, circuit: stim.Circuit, **options: Any) -> SoftDecoder:
    """Build a decoder that takes the probability that each measurement read 1.

    Args:
        name: "cascade", "neural", "osd", "tesseract" or "beam".
        circuit: The noisy circuit. A soft reading replaces the `p` of its measurement's `M(p)`.
        **options: Those of `make_decoder`. A checkpoint must be a general network.

    Returns:
        The decoder.

    Examples:
        >>> import smd
        >>> soft = smd.soft_decoder("tesseract", smd.memory_circuit(distance=3, rounds=1, p=0.001))
        >>> soft.decode([0.5] + [0.01] * 16).tolist()  # The first reading is lost.
        [0]
    """
    if name not in _NAMES:
        raise ValueError(
            f"No decoder called {name!r} takes soft readings. Choose from: {', '.join(_NAMES)}."
        )
    if not isinstance(circuit, stim.Circuit):
        raise TypeError(
            f"Expected a stim.Circuit, but got {type(circuit).__name__}. "
            "Only a circuit says which detectors a measurement is part of."
        )
    if not circuit.num_measurements:
        raise ValueError("The circuit measures nothing. Pass the circuit of the shots.")
    return SoftByPriors(circuit, name, **options)
