"""The part of smd predict that decodes a .npy file of soft readings."""

import argparse
from collections.abc import Iterator

import numpy as np

from smd.cli import shot_flags
from smd.data.bits import unpack
from smd.data.model_files import read_circuit
from smd.decoders.base import Decoded
from smd.decoders.soft.registry import soft_decoder

FORMAT = "npy"


def is_soft(arguments: argparse.Namespace) -> bool:
    if arguments.in_format is None:
        return (arguments.shots or "").lower().endswith(f".{FORMAT}")
    return arguments.in_format == FORMAT


def decode_soft_input(arguments: argparse.Namespace) -> Iterator[Decoded]:
    if arguments.circuit is None or arguments.dem is not None:
        raise ValueError("Soft readings need --circuit FILE: an error model knows no measurements.")
    if arguments.in_includes_appended_observables:
        raise ValueError("Soft readings hold no observables. Leave out that flag.")
    if not shot_flags.is_rereadable(arguments.shots):
        raise ValueError("Soft readings cannot come from a pipe. Give --in FILE.npy.")
    circuit, contender = read_circuit(arguments.circuit), shot_flags.chosen_contender(arguments)
    chances = _mapped(arguments.shots)
    packed = shot_flags.read_sweep_bits(arguments, circuit)
    sweep_bits = None if packed is None else unpack(packed, circuit.num_sweep_bits)
    decoder = soft_decoder(contender.name, circuit, **contender.options)
    yield decoder.decode_detailed(chances, sweep_bits=sweep_bits)


def _mapped(path: str) -> np.ndarray:
    """The file's array, which stays on disk until it is used."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, OverflowError) as error:
        raise ValueError(
            f"{path} is not a whole .npy file of numbers ({error}). "
            "Write the (shots, measurements) array with numpy.save."
        ) from error
