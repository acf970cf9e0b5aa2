"""smd reproduce: a table or figure of the Sparse Mamba Decoder paper, with ours beside its own."""

import argparse
import importlib
import importlib.util
import re
import shlex
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import replace

from smd.analysis.comparison import Outputs
from smd.cli.case_flags import positive_integer
from smd.cli.evaluate import print_text
from smd.paper.cells import DATA_ADVICE, Cell, device_cells, simulated_cells
from smd.paper.defects import defect_table
from smd.paper.measuring import Effort, Measured, measure
from smd.paper.published import BELIEF, GENERAL, SMD
from smd.paper.studies import DEFECT_STUDY, DEVICE_STUDY, FULL_OVER_QUICK, STUDIES, Study
from smd.paper.tables import NO_WEIGHTS, comparison_table, missing_weights

_LEGEND = (
    f"{SMD} is the paper's architecture. `{GENERAL}` is this package's own network, which the "
    "paper does not have. Correlated matching runs on the model's own decomposition, and on ours "
    "(`resplit`). Each ratio is to matching on the same shots."
)
_NO_BELIEF_MATCHING = 'Belief matching is left out: pip install "smd[baselines]" adds it.'
_MISSING = (
    f'Where a cell says "{NO_WEIGHTS}", no checkpoint of the paper\'s architecture ships, and only '
    f"`{GENERAL}` stands for a network. These commands train them, in days on a GPU. Then add "
    "--checkpoint FOLDER/best.safetensors."
)


def run(argv: Sequence[str]) -> None:
    flags = _parser().parse_args(argv)
    study = STUDIES[flags.name]
    Outputs(flags.csv, flags.report).check(inputs=flags.checkpoint)
    cells, notes = _cells(flags, study), list(study.notes)
    if BELIEF in study.peers and importlib.util.find_spec("beliefmatching") is None:
        study = replace(study, peers=tuple(name for name in study.peers if name != BELIEF))
        notes.append(_NO_BELIEF_MATCHING)
    effort = Effort(flags.quick, flags.max_shots, flags.workers, flags.csv)
    title = re.sub(r"(\d+)", r" \1", flags.name).capitalize() + f": {study.title}"
    measured: list[Measured] = []
    if flags.name == DEFECT_STUDY:
        table = defect_table(title, cells, effort.shots(study.quick_shots))
    else:
        for cell in cells:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                measured.append(measure(study, cell, effort))
            notes += dict.fromkeys(f"Warning at {cell.heading}: {one.message}" for one in caught)
        table = comparison_table(title, study, measured)
        notes.insert(0, _LEGEND)
    if commands := missing_weights(measured):
        notes.append(_MISSING)
    wrapped = [textwrap.fill(note, 100, break_on_hyphens=False) for note in notes]
    print_text("\n\n".join([str(table), *wrapped]) + "".join(f"\n  {one}" for one in commands))
    if flags.report:
        origin = shlex.join(["smd", "reproduce", *argv])
        # This imports matplotlib, which is an extra.
        importlib.import_module("smd.paper.page").write_page(
            flags.report, study, table, measured, notes=notes, commands=commands, origin=origin
        )


def _cells(flags: argparse.Namespace, study: Study) -> list[Cell]:
    if flags.name == DEVICE_STUDY:
        if flags.data is None:
            raise ValueError(DATA_ADVICE)
        return device_cells(flags.data, flags.checkpoint, flags.distance)
    if flags.data is not None:
        raise ValueError(f"Only {DEVICE_STUDY} reads a device's shots. Leave out --data.")
    if flags.name == DEFECT_STUDY and (flags.checkpoint or flags.csv):
        raise ValueError(f"{DEFECT_STUDY} runs no decoder. Leave out --checkpoint and --csv.")
    distances = sorted({point.distance for point in study.points})
    if unknown := set(flags.distance or ()) - set(distances):
        choices = ", ".join(map(str, distances))
        raise ValueError(f"{flags.name} has no distance {min(unknown)}. Choose from: {choices}.")
    points = [point for point in study.points if point.distance in (flags.distance or distances)]
    return simulated_cells(points, flags.checkpoint, flags.seed)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="smd reproduce",
        description=__doc__,
        epilog="\n".join(f"  {name:10}{study.title}" for name, study in STUDIES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("name", choices=STUDIES, metavar="NAME", help="one of those below")
    add("--quick", action="store_true", help=f"1/{FULL_OVER_QUICK} of the shots: minutes at most")
    add("--max_shots", type=positive_integer, metavar="N", help="at most this many for each cell")
    add("--distance", type=positive_integer, nargs="+", metavar="D", help="only these distances")
    add(
        "--checkpoint",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="your weights, for the cells that they fit; several for one cell make an ensemble",
    )
    add("--data", metavar="FOLDER", help=f"Google's Sycamore shots, for {DEVICE_STUDY}")
    add("--report", metavar="FILE", help="write an HTML page with the table and its plot")
    add("--csv", metavar="FILE", help="keep the counts here, and go on from those it holds")
    add("--workers", type=positive_integer, default=1, metavar="N", help="processes (default: 1)")
    add("--seed", type=int, default=0, help="of sampled shots (default: 0)")
    return parser
