"""The part of smd predict that decodes a NumPy file of soft readings."""

import argparse
from collections.abc import Iterator
from itertools import islice

import numpy as np

from smd.cli import shot_flags
from smd.data.archives import plain_suffix, unpacked
from smd.data.bits import unpack
from smd.data.model_files import read_circuit
from smd.data.numpy_files import arrays_in, is_numpy, only_array
from smd.decoders.base import Decoded
from smd.decoders.soft.registry import soft_decoder

FORMAT = "npy"


def is_soft(arguments: argparse.Namespace) -> bool:
    """Whether --in is a NumPy file of soft readings. Such a file may also hold detection events."""
    is_named_so = plain_suffix(arguments.shots or "") in (".npy", ".npz")
    if not (arguments.in_format == FORMAT or (arguments.in_format is None and is_named_so)):
        return False
    if not shot_flags.is_rereadable(arguments.shots):
        return arguments.dem is None
    with open(arguments.shots, "rb") as stream:
        head, blocks = unpacked(stream, arguments.shots)
        if not is_numpy(head):
            raise ValueError(f"{arguments.shots} is not a NumPy file. Give its --in_format.")
        arrays = arrays_in(head, blocks, arguments.shots).values()
        firsts = [
            rows for one in arrays if len(one.shape) == 2 for rows in islice(one.batches(64), 1)
        ]
    if any(rows.dtype.kind == "f" and ((rows != 0) & (rows != 1)).any() for rows in firsts):
        return True
    if arguments.circuit is None or arguments.in_includes_appended_observables:
        return False
    circuit = read_circuit(arguments.circuit)
    has_readings = any(rows.shape[1] == circuit.num_measurements for rows in firsts)
    is_ambiguous = has_readings and circuit.num_measurements == circuit.num_detectors
    if is_ambiguous and arguments.in_format is None:
        raise ValueError(
            f"{arguments.shots} fits both the circuit's measurements and its detectors. Add "
            "--in_format npy for measurements, or --in_format b8 for detection events."
        )
    return has_readings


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
    """The file's array. That of a plain .npy file stays on disk until it is used."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, OverflowError):
        with open(path, "rb") as stream:
            return only_array(*unpacked(stream, path), path)
