"""smd fit: an error model fitted to a file of shots."""

import argparse
import csv
from collections.abc import Sequence

import numpy as np
import stim

from smd.cli import shot_flags
from smd.data.bits import Bits, packed_width, unpack
from smd.data.files import atomic_path, check_writable, refuse_to_overwrite
from smd.data.measurements import Converter
from smd.data.model_files import read_circuit, read_dem
from smd.data.shot_reader import FORMATS, ShotShape
from smd.fitting.fit import Fit
from smd.fitting.pairs import Pair
from smd.fitting.report import checked_plot_format
from smd.fitting.start import starting_model

_FILE_FLAGS = ("circuit", "dem", "shots", "obs_in", "measurements", "sweep", "out")


def run(argv: Sequence[str]) -> None:
    arguments = _parser().parse_args(argv)
    if (arguments.dem is None) == (arguments.circuit is None):
        raise ValueError("Give the errors to fit as either --circuit FILE or --dem FILE.")
    if arguments.plot is not None:
        checked_plot_format(arguments.plot)
    files = [getattr(arguments, name) for name in _FILE_FLAGS]
    for path in arguments.pairs, arguments.plot:
        if path is not None:
            refuse_to_overwrite(path, files)
            check_writable(path)
            files.append(path)
    source = read_circuit(arguments.circuit) if arguments.dem is None else read_dem(arguments.dem)
    start = starting_model(source)
    with shot_flags.whole_output(arguments) as output:
        fit = Fit(start, *_shots(arguments, source, start), source=source)
        output.write(f"{fit.dem}\n".encode())
        fit.print_report()
        fit.warn(f"{arguments.pairs or '--pairs FILE'} lists them.")
        if arguments.pairs is not None:
            _write_pairs(arguments.pairs, fit.pairs, fit.dem)
        if arguments.plot is not None:
            fit.report().plot(arguments.plot)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="smd fit", description="Fit an error model's rates to shots.", allow_abbrev=False
    )
    add = parser.add_argument
    add("--circuit", metavar="FILE", help="the circuit, with or without noise")
    add("--dem", metavar="FILE", help="an error model to start from, instead of --circuit")
    add("--in", dest="shots", metavar="FILE", help="the detection events (default: stdin)")
    add("--measurements", metavar="FILE", help="raw measurements, instead of --in")
    add("--in_format", choices=FORMATS, default="b8", help="of either (default: b8)")
    add(
        "--in_includes_appended_observables",
        action="store_true",
        help="each shot's detection events end with its observable flips",
    )
    add("--obs_in", metavar="FILE", help="or a file of those flips, to check the fit by decoding")
    add("--obs_in_format", choices=FORMATS, default="01", help="default: 01")
    shot_flags.add_sweep_flags(parser, "--measurements")
    add("--out", metavar="FILE", help="the fitted model (default: stdout)")
    add("--pairs", metavar="FILE", help="a CSV of the pairs of detectors that it cannot explain")
    add("--plot", metavar="FILE", help="the noise level by shot, as .png, .svg or .pdf")
    return parser


def _shots(
    arguments: argparse.Namespace,
    source: stim.Circuit | stim.DetectorErrorModel,
    start: stim.DetectorErrorModel,
) -> tuple[Bits, Bits]:
    """Bit-packed detection events, and their observable flips, which may have no columns."""
    if arguments.measurements is None:
        if arguments.sweep is not None:
            raise ValueError("--sweep goes with --measurements. Detection events need none.")
        return _detection_events(arguments, start)
    if arguments.shots or arguments.obs_in or arguments.in_includes_appended_observables:
        raise ValueError("Give either detection events (--in) with any flips, or --measurements.")
    if not isinstance(source, stim.Circuit):
        raise ValueError("An error model knows no measurements. Give --circuit instead of --dem.")
    shape = ShotShape(measurements=source.num_measurements)
    fix = "Check --in_format, and that the file is whole and belongs to this circuit."
    readings = shot_flags.read_whole(arguments.measurements, arguments.in_format, shape, fix)
    sweep_bits = shot_flags.read_sweep_bits(arguments, source)
    return Converter(source).convert(readings, sweep_bits, bit_packed=True)


def _detection_events(
    arguments: argparse.Namespace, start: stim.DetectorErrorModel
) -> tuple[Bits, Bits]:
    if arguments.obs_in is not None and arguments.in_includes_appended_observables:
        raise ValueError("Give the flips as either --obs_in or --in_includes_appended_observables.")
    if arguments.obs_in == "-" and arguments.shots in (None, "-"):
        raise ValueError("The shots and their flips cannot both come from stdin. Give --in FILE.")
    none = np.zeros((0, packed_width(start.num_detectors)), np.uint8)
    batches = list(shot_flags.read_input(arguments, start)) or [(none, none)]
    events, flips = map(np.concatenate, zip(*batches, strict=True))
    if arguments.obs_in is not None:
        shape = ShotShape(observables=start.num_observables)
        fix = "Check --obs_in_format, and that the file is whole and belongs to this model."
        rows = shot_flags.read_whole(arguments.obs_in, arguments.obs_in_format, shape, fix)
        flips = unpack(rows, shape.bits)
    return events, flips


def _write_pairs(path: str, pairs: list[Pair], dem: stim.DetectorErrorModel) -> None:
    places = dem.get_detector_coordinates({end for pair in pairs for end in pair[:2]})
    with atomic_path(path) as scratch, scratch.open("w", newline="") as stream:
        table = csv.writer(stream, lineterminator="\n")
        table.writerow([*Pair._fields, "first_coordinates", "second_coordinates"])
        for pair in pairs:
            where = (" ".join(f"{value:g}" for value in places[end]) for end in pair[:2])
            table.writerow([*pair[:3], f"{pair.expected:.3f}", f"{pair.sigmas:.1f}", *where])
