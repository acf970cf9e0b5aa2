"""Decoders side by side on the same shots: `smd.evaluate`, and the work of `smd evaluate`."""

import importlib
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sinter
import stim

from smd.analysis.evaluation.cases import Case, SampledCase
from smd.analysis.evaluation.choices import (
    DecoderChoice,
    Model,
    chosen_contender,
    missing_baselines,
    named_case,
)
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.pools import AnyExecutor
from smd.analysis.evaluation.run import run_cases
from smd.analysis.evaluation.scoring import Confidence
from smd.analysis.evaluation.simulated_device import with_device_noise
from smd.analysis.evaluation.splitting_tallies import Precision
from smd.analysis.evaluation.tallies import Rules
from smd.analysis.report.failing_shots import check_folder, write_failing_shots
from smd.analysis.report.records import records_of
from smd.analysis.statistics.footprints import DEFAULT_TARGET_RATE
from smd.analysis.statistics.results import Result
from smd.data.files import StrPath, check_writable, refuse_to_overwrite
from smd.decoders.option_checks import check_flag, check_integer
from smd.extras import require
from smd.noise.settings import DeviceNoise

DEFAULT_SAMPLED_SHOTS = 100_000
METHODS = ("sampling", "splitting")
_MAX_WORKERS = 1024


def evaluate(
    source: Model | Mapping[str, Model],
    decoders: str | sinter.Decoder | Sequence[DecoderChoice] = "neural",
    *,
    max_shots: int = DEFAULT_SAMPLED_SHOTS,
    max_failures: int | None = None,
    rounds: int | None = None,
    reference: str | None = None,
    seed: int = 0,
    workers: int = 1,
    executor: AnyExecutor | None = None,
    csv: StrPath | None = None,
    report: StrPath | None = None,
    progress: bool | None = None,
    method: str = "sampling",
    relative_error: float | None = None,
    max_seconds: float | None = None,
    failing_shots: StrPath | None = None,
    target_rate: float = DEFAULT_TARGET_RATE,
    device_noise: DeviceNoise | None = None,
) -> list[dict[str, Any]]:
    """Compare the logical error rates of decoders. Each record is a row for `pandas.DataFrame`.

    Args:
        source: A noisy circuit or a detector error model, or several by name. A name such as
            "d=5,p=0.001,r=10" gives the distance, error rate and rounds, for fits and plots.
        decoders: Each a name or a `sinter.Decoder`, alone or with its options. The option "label"
            names its records.
        max_shots: For each source.
        max_failures: End a source early, once every decoder has failed this often.
        rounds: Of every source, for the logical error rate per round.
        reference: The label that ratios divide by. Without one, both matchings are added where
            they can decode, and ratios divide by plain matching.
        seed: Of the shots.
        workers: Processes. The counts do not depend on it.
        executor: Run the jobs on this `concurrent.futures.Executor`, such as a Dask client's
            `get_executor()`, or on one of submitit. Its workers need smd, and none of your files.
            `workers` then fixes the number of jobs at a time, which otherwise finds itself.
        csv: Keep the results in this file, and go on from those it holds.
        report: Write an HTML report to this file.
        progress: Show a bar. By default, in a terminal or a notebook.
        method: "sampling" counts logical errors on the same shots. "splitting" estimates rates
            that are too small to count. It takes the next three in place of `max_shots` and
            `max_failures`.
        relative_error: End an estimate once its 95% interval lies within this share of it.
            The default is 0.25.
        max_seconds: Or after this much wall time, for each decoder and source. The default is 900.
        failing_shots: Save the smallest failing sets of errors in this folder, as shots.
        target_rate: The logical error rate, in d rounds, of the report's footprint.
        device_noise: Leakage, bursts and drift to add to each circuit. The decoders then get a
            model that is fitted to other shots, and any leakage flags as priors if they take them.

    Returns:
        A record for each source and decoder. `error_per_shot` is the rate, and `error_low` and
        `error_high` are its 95% interval. `failures_by_observable` lists the logical errors of each
        observable. An estimate has None for that, `shots` and `failures`, and its
        `fewest_faults` is the size of the smallest failing set of errors that it met.

    Examples:
        >>> import smd, stim
        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0")
        >>> rows = smd.evaluate(dem, ["beam"], max_shots=100, reference="beam")
        >>> [(row["decoder"], row["shots"], row["failures"]) for row in rows]
        [('beam', 100, 0)]
    """
    max_shots = _count("max_shots", max_shots)
    max_failures = None if max_failures is None else _count("max_failures", max_failures)
    rounds = None if rounds is None else _count("rounds", rounds)
    splitting = chosen_precision(
        method,
        max_shots=None if max_shots == DEFAULT_SAMPLED_SHOTS else max_shots,
        max_failures=max_failures,
        relative_error=relative_error,
        max_seconds=max_seconds,
        failing_shots=failing_shots,
    )
    check_integer("seed", seed, -(2**63), 2**64 - 1)
    if progress is not None:
        check_flag("progress", progress)
    choices = [decoders] if isinstance(decoders, str | sinter.Decoder) else decoders
    if not isinstance(choices, Sequence):
        raise TypeError(f'Give the decoders as a list, such as ["neural"], not {choices!r}.')
    kind = "circuit" if isinstance(source, stim.Circuit) else "model"
    sources = source if isinstance(source, Mapping) else {kind: source}
    if not sources or not choices:
        raise ValueError("There is nothing to compare. Give at least one circuit and one decoder.")
    contenders = [chosen_contender(choice) for choice in choices]
    cases: list[Case] = [
        named_case(str(name), model, seed=int(seed), rounds=rounds)
        for name, model in sources.items()
    ]
    cases = with_device_noise(cases, device_noise)
    outputs = Outputs(csv, report, failing_shots=failing_shots, target_rate=target_rate)
    outputs.check(inputs=[path for one in contenders for path in one.options.get("checkpoint", ())])
    results = compare(
        cases,
        contenders,
        reference=reference,
        max_shots=max_shots,
        max_failures=max_failures,
        workers=workers,
        executor=executor,
        outputs=outputs,
        progress=progress,
        splitting=splitting,
    )
    given: dict[str, object] = {"max_shots": max_shots, "max_failures": max_failures}
    if splitting:
        given = {"method": method, **vars(splitting), "target_rate": target_rate}
    named = {**given, "rounds": rounds, "reference": reference, "seed": int(seed)}
    named["device_noise"] = device_noise
    words = [f"<{', '.join(map(str, sources))}>", repr(decoders)]
    words += [f"{name}={value!r}" for name, value in named.items() if value is not None]
    outputs.draw(results, cases, contenders, command=f"smd.evaluate({', '.join(words)})")
    return records_of(results)


def chosen_precision(method: str, **limits: Any) -> Precision | None:
    """None for sampling. Of `limits`, those of the other method must be None."""
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}.")
    given = {name: value for name, value in limits.items() if value is not None}
    for name in given:
        owner = "sampling" if name in ("max_shots", "max_failures", "plot") else "splitting"
        if owner != method:
            raise ValueError(
                f"{name} goes with the method {owner}, not {method}. Leave it out, or change the "
                "method. Splitting stops at relative_error or max_seconds."
            )
    if method == "sampling":
        return None
    ranges = {"relative_error": (10.0, "0.25 for ±25%"), "max_seconds": (math.inf, "600")}
    return Precision(
        **{name: _positive(name, given[name], *ranges[name]) for name in ranges if name in given}
    )


def compare(
    cases: list[Case],
    contenders: list[Contender],
    *,
    reference: str | None,
    max_shots: int | None,
    max_failures: int | None,
    workers: int,
    outputs: "Outputs",
    executor: AnyExecutor | None = None,
    allow_seen_shots: bool = False,
    progress: bool | None = None,
    splitting: Precision | None = None,
) -> list[Result]:
    """A result for each contender, baseline and published decoder, in each case."""
    check_integer("workers", workers, 1, _MAX_WORKERS)
    # A Dask client has `submit` too, but futures of its own kind.
    if executor is not None and (
        hasattr(executor, "get_executor") or not hasattr(executor, "submit")
    ):
        raise TypeError(
            "Give a concurrent.futures.Executor, such as a Dask client's get_executor(), "
            f"not {executor!r:.60}."
        )
    if reference is None:
        contenders = contenders + missing_baselines(contenders, cases[0])
        labels = [one.label for one in contenders]
        reference = "matching" if "matching" in labels else labels[0]
    if max_shots is None and isinstance(cases[0], SampledCase):
        max_shots = DEFAULT_SAMPLED_SHOTS
    return run_cases(
        cases,
        [one.with_defaults(threads=1) for one in contenders],
        Rules(reference, max_shots, max_failures, allow_seen_shots, outputs.confidence),
        splitting=splitting,
        csv_path=outputs.csv,
        workers=int(workers),
        executor=executor,
        progress=progress,
    )


@dataclass(frozen=True)
class Outputs:
    """The files that a comparison writes."""

    csv: StrPath | None = None
    report: StrPath | None = None
    plot: StrPath | None = None
    threshold_plot: StrPath | None = None
    footprint_plot: StrPath | None = None
    failing_shots: StrPath | None = None
    target_rate: float = DEFAULT_TARGET_RATE

    def check(self, *, inputs: Sequence[StrPath]) -> None:
        """Refuse now what would otherwise fail only after the decoding."""
        taken = list(inputs)
        _positive("target_rate", self.target_rate, 0.5, "1e-12")
        for output in self.csv, self.report, *self._plots:
            if output is not None:
                refuse_to_overwrite(output, taken)
                check_writable(output)
                taken.append(output)
        if self.failing_shots is not None:
            refuse_to_overwrite(self.failing_shots, taken)
            check_folder(self.failing_shots)
        for plot in self._plots:
            if plot and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
                raise ValueError(f"Cannot tell the format of {plot}. Use .png, .svg or .pdf.")
        if self.report and Path(self.report).suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"The report is a web page. End {os.fspath(self.report)} with .html.")
        if self._has_pictures:
            require("matplotlib", extra="report")

    def draw(
        self, results: list[Result], cases: list[Case], contenders: list[Contender], *, command: str
    ) -> None:
        if self.failing_shots is not None:
            write_failing_shots(self.failing_shots, results)
        if not self._has_pictures:
            return
        # This imports matplotlib, which is an extra.
        page = importlib.import_module("smd.analysis.report.page")
        if self.report:
            page.write_report(
                self.report,
                results,
                cases=cases,
                contenders=contenders,
                command=command,
                target_rate=self.target_rate,
            )
        if self.plot:
            page.write_speed_plot(self.plot, results)
        if self.threshold_plot:
            page.write_threshold_plot(self.threshold_plot, results)
        if self.footprint_plot:
            page.write_footprint_plot(self.footprint_plot, results, self.target_rate)

    @property
    def confidence(self) -> Confidence:
        """A CSV may become a report later, so it keeps what costs little."""
        if self.report:
            return Confidence.GAPS
        return Confidence.PROBABILITIES if self.csv else Confidence.NOTHING

    @property
    def _plots(self) -> tuple[StrPath | None, ...]:
        return self.plot, self.threshold_plot, self.footprint_plot

    @property
    def _has_pictures(self) -> bool:
        return bool(self.report or any(self._plots))


def _positive(name: str, value: Any, largest: float, example: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, such as {example}, not {value!r}.")
    if not 0 < float(value) <= largest:
        limit = f" and at most {largest:g}" * (largest < math.inf)
        raise ValueError(f"{name} must be above 0{limit}, such as {example}, not {value!r}.")
    return float(value)


def _count(name: str, value: Any) -> int:
    """Also takes 1e6."""
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    check_integer(name, whole, 1, 10**18)
    return int(whole)
