"""smd evaluate: decoders side by side on the same shots."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from smd.analysis.evaluation.cases import Case
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.results_file import read_results
from smd.analysis.evaluation.run import evaluate
from smd.analysis.evaluation.tallies import Rules
from smd.analysis.report.tables import tables_of
from smd.analysis.statistics.results import Result
from smd.cli.case_flags import add_case_flags, chosen_cases, positive_integer
from smd.cli.decoder_flags import add_decoder_flags, parse_contenders
from smd.cli.shot_flags import refuse_to_overwrite
from smd.extras import require

_DEFAULT_SAMPLED_SHOTS = 100_000
_MAX_WORKERS = 1024
_BASELINES = ("matching", "correlated")


def run(argv: Sequence[str]) -> None:
    arguments = _parser().parse_args(argv)
    _check_outputs(arguments)
    cases = chosen_cases(arguments)
    contenders: list[Contender] = []
    if cases:
        contenders = parse_contenders(arguments.decoder, arguments.checkpoint)
        if arguments.reference is None:
            contenders += _missing_baselines(contenders, cases[0])
        contenders = [one.with_defaults(threads=1) for one in contenders]
        results = _collect(arguments, cases, contenders)
    else:
        results = _stored_results(arguments)
    _print("\n\n".join(map(str, tables_of(results))))
    # These two import matplotlib, which is an extra.
    if arguments.report:
        report = importlib.import_module("smd.analysis.report.page")
        report.write_report(arguments.report, results, cases=cases, contenders=contenders)
    if arguments.plot:
        importlib.import_module("smd.analysis.report.page").write_speed_plot(
            arguments.plot, results
        )


def _print(text: str) -> None:
    try:
        text.encode(sys.stdout.encoding)
    except UnicodeEncodeError:
        plain = text.translate({ord("µ"): "u", ord("±"): "+-", ord("Λ"): "Lambda"})
        text = plain.encode("ascii", errors="replace").decode()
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
        help=f"for each setting (default: {_DEFAULT_SAMPLED_SHOTS:,}, or all of a device's)",
    )
    add(
        "--max_failures",
        type=positive_integer,
        metavar="N",
        help="end a setting early, once every decoder has failed this often",
    )
    add("--workers", type=positive_integer, default=1, metavar="N", help="processes (default: 1)")
    add("--allow_seen_shots", action="store_true", help="score shots that a checkpoint trained on")
    add = parser.add_argument_group("output").add_argument
    add("--csv", metavar="FILE", help="keep the results here, and go on from those it holds")
    add("--report", metavar="FILE", help="write a self-contained HTML report")
    add("--plot", metavar="FILE", help="save accuracy against time as .png, .svg or .pdf")
    return parser


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail only after the decoding."""
    taken = [*(arguments.circuit or []), *(arguments.dem or []), *arguments.checkpoint]
    for output in arguments.csv, arguments.report, arguments.plot:
        if output is None:
            continue
        refuse_to_overwrite(output, taken)
        taken.append(output)
        path = Path(output).resolve()
        if (path.exists() and not path.is_file()) or not path.parent.is_dir():
            raise ValueError(f"Cannot write {output}. Name a plain file in a folder that exists.")
        if not os.access(path.parent, os.W_OK):
            raise ValueError(f"Cannot write {output}. Choose a folder that you may write to.")
    if arguments.plot and Path(arguments.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"Cannot tell the format of {arguments.plot}. Use .png, .svg or .pdf.")
    if arguments.report and Path(arguments.report).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page. End {arguments.report} with .html.")
    if arguments.report or arguments.plot:
        require("matplotlib", extra="report")


def _missing_baselines(contenders: list[Contender], case: Case) -> list[Contender]:
    """Both matchings, unless the code is one that they cannot decode."""
    labels = {one.label for one in contenders}
    missing = [Contender(name, name) for name in _BASELINES if name not in labels]
    dem = case.dem()
    try:
        for baseline in missing[:1]:
            baseline.build(dem)
    except ValueError:
        return []
    return missing


def _collect(
    arguments: argparse.Namespace, cases: list[Case], contenders: list[Contender]
) -> list[Result]:
    if arguments.workers > _MAX_WORKERS:
        raise ValueError(f"The limit is {_MAX_WORKERS} --workers. Use one for each core.")
    labels = [one.label for one in contenders]
    rules = Rules(
        reference=arguments.reference or ("matching" if "matching" in labels else labels[0]),
        max_shots=arguments.max_shots or (None if arguments.data else _DEFAULT_SAMPLED_SHOTS),
        max_failures=arguments.max_failures,
        allow_seen_shots=arguments.allow_seen_shots,
    )
    return evaluate(cases, contenders, rules, csv_path=arguments.csv, workers=arguments.workers)


def _stored_results(arguments: argparse.Namespace) -> list[Result]:
    if arguments.csv is None or arguments.decoder or arguments.checkpoint or arguments.reference:
        raise ValueError(
            "Give the shots: --circuit, --dem or --data; or --distance and --p for a sweep."
        )
    # A later row, as of a retrained checkpoint, takes the place of an earlier one.
    latest = {(one.setting, one.decoder): one for one in read_results(arguments.csv)}
    if not latest:
        raise ValueError(f"{arguments.csv} holds no results. Run an evaluation into it first.")
    return list(latest.values())
