"""Run decoders side by side on the same shots, going on from a results file if there is one."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext

from tqdm import tqdm

from smd.analysis.evaluation.cases import Case
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.dispatch import AnyTally, Dispatch
from smd.analysis.evaluation.kits import build_for_case
from smd.analysis.evaluation.pools import AnyExecutor, Pool, start_pools
from smd.analysis.evaluation.results_file import exclusive_use, read_results, write_results
from smd.analysis.evaluation.splitting_tallies import Precision, SplittingTally, splitting_tallies
from smd.analysis.evaluation.tallies import Rules, Tally
from smd.analysis.statistics.results import Result
from smd.data.files import StrPath

_SECONDS_BETWEEN_SAVES = 1.0


def run_cases(
    cases: list[Case],
    contenders: list[Contender],
    rules: Rules,
    *,
    splitting: Precision | None = None,
    csv_path: StrPath | None = None,
    workers: int = 1,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
) -> list[Result]:
    """A result for each contender, and each published decoder, in each case.

    With `splitting`, results are estimates to that precision, and not counts.
    """
    with exclusive_use(csv_path) if csv_path else nullcontext():
        stored = read_results(csv_path) if csv_path and os.path.exists(csv_path) else []
        earlier = {result.identity: result for result in stored}
        tallies: list[AnyTally] = []
        for case in cases:
            if splitting:
                tallies += splitting_tallies(case, contenders, rules.reference, splitting, earlier)
            else:
                tallies.append(Tally(case, contenders, rules, earlier))
        unfinished = [tally for tally in tallies if not tally.finished]
        _try_checkpoints(unfinished, rules)
        _warn_of_other_code(stored, unfinished, csv_path)

        def save() -> None:
            current = {key: one for tally in tallies for key, one in tally.results.items()}
            if csv_path and any(one.progress for one in current.values()):
                others = [one for key, one in earlier.items() if key not in current]
                write_results(csv_path, [*others, *current.values()])

        if unfinished:
            try:
                with start_pools(workers, executor) as pools:
                    _run_jobs(unfinished, pools, save, progress)
            finally:
                save()
    for tally in tallies:
        for message in tally.warnings if isinstance(tally, SplittingTally) else ():
            warnings.warn(message, stacklevel=1)
    results = (result for tally in tallies for result in tally.results.values())
    return [result for result in results if result.shots or result.is_estimated]


def _try_checkpoints(tallies: list[AnyTally], rules: Rules) -> None:
    """Find a checkpoint that does not fit now, and not hours into a sweep."""
    shortest_first = sorted(tallies, key=lambda tally: tally.kit.case.setting.rounds or 0)
    layouts: dict[object, AnyTally] = {}
    for tally in shortest_first:
        one = tally.kit.case.setting
        labels = tuple(contender.label for contender in tally.kit.contenders.values())
        layout = one.source, one.file, one.distance, one.basis, one.patch
        layouts.setdefault((layout, labels), tally)
    if len(layouts) < 2:
        return
    with warnings.catch_warnings(action="ignore"):
        for tally in layouts.values():
            for contender in tally.kit.contenders.values():
                if contender.takes_checkpoint:
                    build_for_case(
                        contender,
                        tally.kit.case,
                        tally.kit.case.dem(),
                        allow_seen_shots=rules.allow_seen_shots,
                    )


def _warn_of_other_code(stored: list[Result], tallies: list[AnyTally], path: object) -> None:
    def name(one: Result) -> tuple[object, ...]:
        return one.setting, one.decoder, one.seed, one.is_estimated

    codes = {name(one): one.code for one in stored}
    fresh = (one for tally in tallies for one in tally.results.values() if not one.progress)
    if labels := {one.decoder for one in fresh if codes.get(name(one), one.code) != one.code}:
        warnings.warn(
            f"{path} holds results of {', '.join(sorted(labels))} from other code, such as another "
            "release. Those rows are kept, and new ones start.",
            stacklevel=1,
        )


def _run_jobs(
    tallies: list[AnyTally], pools: list[Pool], save: Callable[[], None], progress: bool | None
) -> None:
    bar_format = "{percentage:3.0f}%|{bar:20}| {elapsed}<{remaining} {desc}"
    if progress is None and "ipykernel" in sys.modules:
        progress = True  # A notebook's output is no terminal, but it can redraw a line.
    disable = None if progress is None else not progress
    with tqdm(
        total=len(tallies), bar_format=bar_format, disable=disable, leave=False, miniters=0
    ) as bar:
        dispatch = Dispatch(tallies, pools, lambda job: bar.set_description_str(job, not bar.n))
        last_save, is_saved = time.monotonic(), True
        try:
            while dispatch.unfinished:
                if dispatch.step():
                    is_saved = False
                    left = sum(1 - tally.fraction_done for tally in dispatch.unfinished)
                    bar.update(max(0.0, len(tallies) - left - bar.n - 1e-9))
                if not is_saved and time.monotonic() - last_save > _SECONDS_BETWEEN_SAVES:
                    save()
                    last_save, is_saved = time.monotonic(), True
        finally:
            dispatch.cancel()
