"""smd checkpoints: the shipped weights, and how they compare with matching."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

from smd.analysis.evaluation.results_file import read_results
from smd.analysis.report.tables import Table
from smd.analysis.statistics.results import Result
from smd.decoders.neural.shipped import shipped_checkpoints, shipped_folder
from smd.model.checkpoint import Checkpoint


def run(argv: Sequence[str]) -> None:
    argparse.ArgumentParser(prog="smd checkpoints", description=__doc__).parse_args(argv)
    scores = read_results(shipped_folder() / "scores.csv")
    rows = [_row(name, members, scores) for name, members in shipped_checkpoints().items()]
    title = f"Checkpoints in {shipped_folder()}. Shots and hours include those of warm starts."
    print(Table(title, {"": rows}))


def _row(name: str, members: list[Checkpoint], scores: list[Result]) -> dict[str, str]:
    own = [result for result in scores if result.decoder == name]
    settings = [result.setting for result in own]
    failures = sum(result.failures for result in own)
    scored_on = replace(settings[0], rounds=None) if len(own) > 1 else settings[0]

    def ratio(decoder: str) -> str:
        theirs = [one for one in scores if one.decoder == decoder and one.setting in settings]
        return f"{failures / sum(one.failures for one in theirs):.2f}" if theirs else "-"

    return {
        "name": name,
        "layout": members[0].layout.describe(),
        "networks": str(len(members)),
        "shots seen": f"{max(member.provenance.shots_seen for member in members):,}",
        "core hours": f"{max(member.provenance.core_hours for member in members):.2f}",
        "scored on": str(scored_on),
        "failures": f"{failures:,}",
        "/ matching": ratio("matching"),
        "/ correlated": ratio("correlated"),
    }
