"""The model, input and output flags that predict and count_mistakes share with PyMatching."""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np
import stim

from smd.analysis.evaluation.contenders import Contender
from smd.cli.decoder_flags import add_decoder_flags, parse_contenders
from smd.data.bits import Bits, pack, packed_width, unpack
from smd.data.files import atomic_path, naming_failed_writes, refuse_to_overwrite
from smd.data.model_files import dem_of, read_circuit, read_dem
from smd.data.shot_reader import FORMATS, ShotReader, ShotShape

_INPUT_FLAGS = ("shots", "dem", "circuit", "obs_in", "measurements", "sweep", "priors")


def shot_parser(
    command: str, description: str, *, in_format: str | None, formats: Sequence[str] = FORMATS
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=f"smd {command}", description=description, allow_abbrev=False
    )
    add_decoder_flags(parser, summary="the decoder, followed by any options")
    parser.add_argument(
        "--enable_correlations", action="store_true", help="the same as `--decoder correlated`"
    )
    parser.add_argument("--dem", metavar="FILE", help="the detector error model")
    parser.add_argument("--circuit", metavar="FILE", help="a noisy circuit, instead of --dem")
    parser.add_argument(
        "--in", dest="shots", metavar="FILE", help="the detection events (default: stdin)"
    )
    default = in_format or "npy for a NumPy file, which may hold soft readings, else b8"
    parser.add_argument(
        "--in_format", choices=formats, default=in_format, help=f"default: {default}"
    )
    parser.add_argument(
        "--in_includes_appended_observables",
        action="store_true",
        help="each shot ends with its observable flips",
    )
    parser.add_argument("--out", metavar="FILE", help="default: stdout")
    return parser


def add_sweep_flags(parser: argparse.ArgumentParser, companion: str) -> None:
    parser.add_argument("--sweep", metavar="FILE", help=f"each shot's sweep bits, with {companion}")
    parser.add_argument("--sweep_format", choices=FORMATS, default="b8", help="default: b8")


def read_sweep_bits(arguments: argparse.Namespace, circuit: stim.Circuit) -> Bits | None:
    """Bit-packed, or None for a circuit that has none."""
    if (arguments.sweep is None) != (circuit.num_sweep_bits == 0):
        fix = "Give them as --sweep FILE" if arguments.sweep is None else "Leave out --sweep"
        raise ValueError(f"The circuit has {circuit.num_sweep_bits} sweep bits. {fix}.")
    if arguments.sweep is None:
        return None
    shape = ShotShape(measurements=circuit.num_sweep_bits)
    return read_whole(arguments.sweep, arguments.sweep_format, shape, "Check --sweep_format.")


def chosen_contender(arguments: argparse.Namespace) -> Contender:
    words = arguments.decoder
    if arguments.enable_correlations:
        if words[:1] not in ([], ["matching"], ["correlated"]):
            raise ValueError(
                f"--enable_correlations is for matching, not {words[0]}. Leave it out."
            )
        words = ["correlated", *words[1:]]
    first, *others = parse_contenders(words, arguments.checkpoint)
    if others:
        raise ValueError("Give one --decoder. To compare several, use `smd evaluate`.")
    return first


def chosen_dem(arguments: argparse.Namespace) -> stim.DetectorErrorModel:
    if (arguments.dem is None) == (arguments.circuit is None):
        raise ValueError("Give the shots' model as either --dem FILE or --circuit FILE.")
    if arguments.dem is not None:
        return read_dem(arguments.dem)
    return dem_of(read_circuit(arguments.circuit))


def is_rereadable(path: str | None) -> bool:
    """Whether a first pass can check the file, so that a fault shows before any decoding."""
    return path is not None and not _is_stream(path)


def read_batches(path: str | None, shot_format: str, shape: ShotShape, fix: str) -> Iterator[Bits]:
    with ExitStack() as stack:
        stream = sys.stdin.buffer if path in (None, "-") else stack.enter_context(open(path, "rb"))
        yield from ShotReader(stream, shot_format, shape, name=path or "stdin", fix=fix)


def read_whole(path: str, shot_format: str, shape: ShotShape, fix: str) -> Bits:
    empty = np.zeros((0, packed_width(shape.bits)), np.uint8)
    return np.concatenate([empty, *read_batches(path, shot_format, shape, fix)])


def read_input(
    arguments: argparse.Namespace, dem: stim.DetectorErrorModel
) -> Iterator[tuple[Bits, Bits]]:
    """Batches of bit-packed detection events, each with its unpacked appended observables."""
    appended = dem.num_observables if arguments.in_includes_appended_observables else 0
    shape = ShotShape(detectors=dem.num_detectors, observables=appended)
    fix = (
        "Check --in_format and --in_includes_appended_observables, "
        "and that the file is whole and belongs to this model."
    )
    for rows in read_batches(arguments.shots, arguments.in_format, shape, fix):
        if appended:
            bits = unpack(rows, shape.bits)
            yield pack(bits[:, : shape.detectors]), bits[:, shape.detectors :]
        else:
            yield rows, rows[:, :0]


@contextmanager
def whole_output(arguments: argparse.Namespace) -> Iterator[IO[bytes]]:
    """A stream whose bytes reach --out only if the block ends without an error."""
    path = arguments.out
    if path is not None and not _is_stream(path):
        refuse_to_overwrite(path, _input_files(vars(arguments)))
        with atomic_path(path) as scratch, scratch.open("wb") as stream:
            yield stream
        return
    with naming_failed_writes(path or "stdout"), ExitStack() as stack:
        target = sys.stdout.buffer if path in (None, "-") else stack.enter_context(open(path, "ab"))
        spool = stack.enter_context(tempfile.SpooledTemporaryFile(max_size=1 << 24))
        with naming_failed_writes(f"a temporary file in {tempfile.gettempdir()}"):
            yield spool
        spool.seek(0)
        try:
            while block := spool.read(1 << 20):
                while block:  # An unbuffered stdout may take only a part.
                    block = block[target.write(block) :]
            target.flush()
        except BrokenPipeError:
            # The reader, such as `head`, has all it wants. Keep the last flush quiet too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), target.fileno())


def _input_files(flags: dict[str, Any]) -> list[str | None]:
    options = (word.partition("=") for word in flags.get("decoder", ()))
    weights = [value for key, _, value in options if key == "checkpoint"]
    return [*map(flags.get, _INPUT_FLAGS), *flags.get("checkpoint", ()), *weights]


def _is_stream(path: str) -> bool:
    if path == "-" or path.startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path)
