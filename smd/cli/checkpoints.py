"""smd checkpoints: the shipped weights, and how they compare with matching."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

from smd.analysis.evaluation.results_file import read_results
from smd.analysis.report.tables import Table
from smd.analysis.statistics.results import Result, Setting
from smd.model.checkpoint import Checkpoint
from smd.model.store import shipped, shipped_files, shipped_folder


def run(argv: Sequence[str]) -> None:
    argparse.ArgumentParser(prog="smd checkpoints", description=__doc__).parse_args(argv)
    scores = read_results(shipped_folder() / "scores.csv")
    rows = [_row(name, shipped(name), scores) for name in shipped_files()]
    title = (
        f"Checkpoints in {shipped_folder()}\n"
        "Shots and core hours of training include warm starts. `2 x` is an ensemble of two.\n"
        "The ratios are to plain matching, and to correlated matching on its better decomposition."
    )
    print(Table(title, {"": rows}))


def _row(name: str, members: list[Checkpoint], scores: list[Result]) -> dict[str, str]:
    own = [result for result in scores if result.decoder == name]
    settings = [result.setting for result in own]
    failures = sum(result.failures for result in own)
    scored_on = replace(settings[0], rounds=None) if len(own) > 1 else settings[0]
    shots = max(member.provenance.shots_seen for member in members)

    def ratio(*decoders: str) -> str:
        shared = [one for one in scores if one.setting in settings]
        totals = [sum(one.failures for one in shared if one.decoder == name) for name in decoders]
        return f"{failures / min(filter(None, totals)):.2f}" if any(totals) else "-"

    return {
        "name": name,
        "shots": f"{len(members)} x " * (len(members) > 1) + f"{shots / 1e6:.1f}M",
        "hours": f"{max(member.provenance.core_hours for member in members):.2f}",
        "scored on": _briefly(scored_on, name),
        "failures": f"{failures:,}",
        "/matching": ratio("matching"),
        "/corr.": ratio("correlated", "correlated resplit=true"),
    }


def _briefly(setting: Setting, name: str) -> str:
    """Without what the checkpoint's name already says."""
    said = {*name.split("_"), "surface"}
    words = str(replace(setting, basis=None, patch=None)).replace("rounds=", "r=").split()
    return " ".join(word for word in words if word.replace("=", "") not in said)
