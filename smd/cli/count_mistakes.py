"""smd count_mistakes: how many shots a decoder gets wrong."""

import argparse
import sys
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import stim

from smd.analysis.evaluation.cases import DeviceCase
from smd.cli import shot_flags
from smd.data.bits import Bits, packed_width, unpack
from smd.data.devices import Fingerprint, find_experiments
from smd.data.shot_reader import FORMATS, ShotShape
from smd.data.sketches import Patterns
from smd.decoders.base import Decoder, failed_shots
from smd.decoders.seen import sketches_of


@dataclass
class _Tally:
    shots: int = 0
    mistakes: int = 0
    gave_up: int = 0
    seconds: float = 0.0

    def add(self, decoder: Decoder, events: Bits, flips: Bits) -> None:
        start = time.perf_counter()
        decoded = decoder.decode_detailed(events, bit_packed_shots=True)
        self.seconds += time.perf_counter() - start
        self.shots += len(events)
        self.mistakes += int(failed_shots(decoded, flips).sum())
        self.gave_up += int(decoded.gave_up.sum())


def run(argv: Sequence[str]) -> None:
    parser = shot_flags.shot_parser(
        "count_mistakes", "Print `mistakes / shots` for shots with known flips.", in_format="01"
    )
    parser.add_argument("--obs_in", metavar="FILE", help="the true observable flips")
    parser.add_argument("--obs_in_format", choices=FORMATS, default="01", help="default: 01")
    parser.add_argument("--time", action="store_true", help="print the decoding time to stderr")
    parser.add_argument(
        "--data",
        nargs="+",
        metavar="FOLDER",
        help="sum over the odd shots of these device folders, instead of reading --dem and --in",
    )
    arguments = parser.parse_args(argv)
    with shot_flags.whole_output(arguments) as output:
        tally = _count_on_devices(arguments) if arguments.data else _count_on_files(arguments)
        output.write(f"{tally.mistakes} / {tally.shots}\n".encode())
    if tally.gave_up:
        warnings.warn(
            f"The decoder gave up on {tally.gave_up:,} shots, which count as mistakes.",
            stacklevel=1,
        )
    if arguments.time:
        microseconds = tally.seconds * 1e6
        print(f"Total decoding time: {microseconds:.0f}us", file=sys.stderr)
        print(f"Decoding time per shot: {microseconds / max(1, tally.shots):g}us", file=sys.stderr)


def _count_on_devices(arguments: argparse.Namespace) -> _Tally:
    if arguments.dem or arguments.circuit or arguments.shots or arguments.obs_in:
        raise ValueError(
            "--data holds the model, the shots and their labels. "
            "Leave out --dem, --circuit, --in and --obs_in."
        )
    experiments = {
        experiment.folder.resolve(): experiment
        for root in arguments.data
        for experiment in find_experiments(root)
    }
    contender, tally = shot_flags.chosen_contender(arguments), _Tally()
    for experiment in experiments.values():
        case = DeviceCase(experiment, splits=("even",))
        decoder = case.entered(contender).build(case.dem())
        if len(case.seen_by(decoder)):
            raise ValueError(
                f"The checkpoint was trained on odd shots of {experiment.folder}. "
                "Score it on other shots, as with `smd evaluate --split`."
            )
        tally.add(decoder, *case.shots(0, case.available_shots))
    return tally


def _count_on_files(arguments: argparse.Namespace) -> _Tally:
    dem = shot_flags.chosen_dem(arguments)
    if arguments.obs_in is None and not arguments.in_includes_appended_observables:
        raise ValueError(
            "Give the true flips with --obs_in FILE or --in_includes_appended_observables."
        )
    if arguments.obs_in == "-" and arguments.shots in (None, "-"):
        raise ValueError("The shots and their labels cannot both come from stdin. Give --in FILE.")
    if dem.num_observables == 0:
        raise ValueError("The model has no observable to get wrong. Add an OBSERVABLE_INCLUDE.")
    contender = shot_flags.chosen_contender(arguments)
    paths = [arguments.shots, *([arguments.obs_in] if arguments.obs_in else [])]
    if all(map(shot_flags.is_rereadable, paths)):
        deque(_labelled_shots(arguments, dem), maxlen=0)
    decoder, tally, fingerprint = contender.build(dem), _Tally(), Fingerprint()
    width, parts = packed_width(dem.num_detectors), []
    sketches = [one for one in sketches_of(decoder) if one.width == width]
    for events, flips in _labelled_shots(arguments, dem):
        fingerprint.update(events)
        if sketches:
            parts.append(Patterns.of(events))
        tally.add(decoder, events, flips)
    patterns = Patterns.joined(parts)
    if str(fingerprint) in dict(getattr(decoder, "seen_shots", ())) or any(
        one.recognised(patterns).any() for one in sketches
    ):
        warnings.warn(
            "The checkpoint was trained on some of these shots, so this count flatters it. "
            "Score it on others: --data FOLDER takes a device's odd shots alone.",
            stacklevel=1,
        )
    return tally


def _labelled_shots(
    arguments: argparse.Namespace, dem: stim.DetectorErrorModel
) -> Iterator[tuple[Bits, Bits]]:
    batches = shot_flags.read_input(arguments, dem)
    if arguments.obs_in is None:
        return batches
    shape = ShotShape(observables=dem.num_observables)
    fix = "Check --obs_in_format, and that the file is whole and belongs to this model."
    labels = shot_flags.read_batches(arguments.obs_in, arguments.obs_in_format, shape, fix)
    return _zip_rows(
        (events for events, _ in batches), (unpack(rows, shape.bits) for rows in labels), shape.bits
    )


def _zip_rows(
    event_batches: Iterable[Bits], label_batches: Iterator[Bits], width: int
) -> Iterator[tuple[Bits, Bits]]:
    fix = "Give the shots and labels of one run, each in its own format."
    pending: Bits = np.zeros((0, width), np.uint8)
    count = 0
    for events in event_batches:
        while len(pending) < len(events):
            more = next(label_batches, None)
            if more is None:
                raise ValueError(
                    f"--obs_in ends after {count + len(pending):,} shots, but --in has more. {fix}"
                )
            pending = np.concatenate([pending, more])
        yield events, pending[: len(events)]
        pending, count = pending[len(events) :], count + len(events)
    if len(pending) or any(map(len, label_batches)):
        raise ValueError(f"--in ends after {count:,} shots, but --obs_in has more. {fix}")
