"""smd evaluate: decoders side by side on the same shots."""

import argparse
import shlex
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import fields

from smd.analysis.comparison import (
    DEFAULT_SAMPLED_SHOTS,
    METHODS,
    Outputs,
    chosen_precision,
    compare,
)
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.results_file import read_results
from smd.analysis.evaluation.splitting_tallies import DEFAULT_RELATIVE_ERROR, DEFAULT_SECONDS
from smd.analysis.report.tables import tables_of
from smd.analysis.statistics.footprints import DEFAULT_TARGET_RATE
from smd.analysis.statistics.results import Result, shown_apart
from smd.cli.case_flags import add_case_flags, chosen_cases, positive_integer
from smd.cli.decoder_flags import add_decoder_flags, parse_contenders
from smd.data.files import naming_failed_writes
from smd.data.recordings import FILE_KEYS
from smd.extras import require

_FLAGS_OF_ONE_METHOD = (
    *("max_shots", "max_failures", "plot"),
    *("relative_error", "max_seconds", "failing_shots"),
)


def run(argv: Sequence[str]) -> None:
    arguments = _parser().parse_args(argv)
    outputs = Outputs(**{field.name: getattr(arguments, field.name) for field in fields(Outputs)})
    flags = "circuit", "dem", *FILE_KEYS, "checkpoint"
    outputs.check(inputs=[path for flag in flags for path in getattr(arguments, flag) or ()])
    cases = chosen_cases(arguments)
    contenders: list[Contender] = []
    if cases:
        limits = {name: getattr(arguments, name) for name in _FLAGS_OF_ONE_METHOD}
        splitting = chosen_precision(arguments.method, **limits)
        contenders = parse_contenders(arguments.decoder, arguments.checkpoint)
        with _executor(arguments.dask) as executor:
            results = compare(
                cases,
                contenders,
                reference=arguments.reference,
                max_shots=arguments.max_shots,
                max_failures=arguments.max_failures,
                workers=arguments.workers,
                executor=executor,
                outputs=outputs,
                allow_seen_shots=arguments.allow_seen_shots,
                splitting=splitting,
            )
    else:
        results = _stored_results(arguments)
    print_text("\n\n".join(map(str, tables_of(results, arguments.target_rate))))
    outputs.draw(results, cases, contenders, command=shlex.join(["smd", "evaluate", *argv]))


def print_text(text: str) -> None:
    try:
        text.encode(sys.stdout.encoding)
    except UnicodeEncodeError:
        plain = text.translate({ord("µ"): "u", ord("±"): "+-", ord("Λ"): "Lambda"})
        text = plain.encode("ascii", errors="replace").decode()
    with naming_failed_writes("stdout"):
        print(text, flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="smd evaluate",
        description="Compare decoders on the same shots. With --csv alone, show stored results.",
        allow_abbrev=False,
    )
    add_decoder_flags(parser, summary="decoders, each followed by any options and a label=NAME")
    parser.add_argument(
        "--reference",
        metavar="LABEL",
        help="the decoder that ratios divide by (default: matching, with both matchings added)",
    )
    add_case_flags(parser)
    add = parser.add_argument_group("running").add_argument
    add(
        "--max_shots",
        type=positive_integer,
        metavar="N",
        help=f"for each setting (default: {DEFAULT_SAMPLED_SHOTS:,}, or all of a device's)",
    )
    add(
        "--max_failures",
        type=positive_integer,
        metavar="N",
        help="end a setting early, once every decoder has failed this often",
    )
    add("--workers", type=positive_integer, default=1, metavar="N", help="processes (default: 1)")
    add("--dask", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add("--allow_seen_shots", action="store_true", help="score shots that a checkpoint trained on")
    add = parser.add_argument_group("rare failures").add_argument
    add(
        "--method",
        choices=METHODS,
        default="sampling",
        help="count failures (the default), or estimate rates that are too small to count",
    )
    add(
        "--relative_error",
        type=float,
        metavar="SHARE",
        help=f"end an estimate once its interval is this close (default: {DEFAULT_RELATIVE_ERROR})",
    )
    add(
        "--max_seconds",
        type=float,
        metavar="S",
        help=f"or after this long, for each decoder and setting (default: {DEFAULT_SECONDS:g})",
    )
    add("--failing_shots", metavar="FOLDER", help="save the smallest failing sets, as shots")
    add(
        "--target_rate",
        type=float,
        default=DEFAULT_TARGET_RATE,
        metavar="RATE",
        help=f"of a footprint, in d rounds (default: {DEFAULT_TARGET_RATE:g})",
    )
    add = parser.add_argument_group("output").add_argument
    add("--csv", metavar="FILE", help="keep the results here, and go on from those it holds")
    add("--report", metavar="FILE", help="write a self-contained HTML report")
    add("--plot", metavar="FILE", help="save accuracy against time as .png, .svg or .pdf")
    add("--threshold_plot", metavar="FILE", help="save error against p, for all distances at once")
    add("--footprint_plot", metavar="FILE", help="save qubits against p, for --target_rate")
    return parser


def _stored_results(arguments: argparse.Namespace) -> list[Result]:
    if arguments.csv is None or arguments.decoder or arguments.checkpoint or arguments.reference:
        raise ValueError(
            "Give the shots: --circuit, --dem or --data; or --distance and --p for a sweep."
        )
    if not (stored := read_results(arguments.csv)):
        raise ValueError(f"{arguments.csv} holds no results. Run an evaluation into it first.")
    return shown_apart(stored)


@contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    distributed = require("distributed", extra="dask")
    advice = "Give the address that `dask scheduler` prints, as in tcp://HOST:8786."
    if not address.strip():  # With none, Dask would start a cluster of its own.
        raise ValueError(f"--dask is empty. {advice}")
    try:
        client = distributed.Client(address.strip(), set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address} ({error}). {advice}") from error
    with client:
        yield client.get_executor(pure=False)
