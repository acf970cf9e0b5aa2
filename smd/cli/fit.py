"""smd fit: an error model fitted to a file of shots."""

import argparse
import csv
from collections.abc import Sequence

import numpy as np
import stim

from smd.cli import shot_flags
from smd.data.bits import Bits, packed_width
from smd.data.files import atomic_path, refuse_to_overwrite
from smd.data.measurements import Converter
from smd.data.model_files import read_circuit, read_dem
from smd.data.shot_reader import FORMATS, ShotShape
from smd.fitting.fit import Fit, warn_of_pairs
from smd.fitting.pairs import Pair
from smd.fitting.start import starting_model


def run(argv: Sequence[str]) -> None:
    arguments = _parser().parse_args(argv)
    if (arguments.dem is None) == (arguments.circuit is None):
        raise ValueError("Give the errors to fit as either --circuit FILE or --dem FILE.")
    if arguments.pairs is not None:
        files = ("circuit", "dem", "shots", "measurements", "sweep", "out")
        refuse_to_overwrite(arguments.pairs, [getattr(arguments, name) for name in files])
    source = read_circuit(arguments.circuit) if arguments.dem is None else read_dem(arguments.dem)
    start = starting_model(source)
    with shot_flags.whole_output(arguments) as output:
        fit = Fit(start, _events(arguments, source, start))
        output.write(f"{fit.dem}\n".encode())
        pairs = fit.unexplained_pairs()
        if arguments.pairs is None:
            warn_of_pairs(pairs, "--pairs FILE lists them.")
        else:
            _write_pairs(arguments.pairs, pairs, fit.dem)
            warn_of_pairs(pairs, f"{arguments.pairs} lists them.")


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
        help="each shot's detection events end with its observable flips, which are not used",
    )
    shot_flags.add_sweep_flags(parser, "--measurements")
    add("--out", metavar="FILE", help="the fitted model (default: stdout)")
    add("--pairs", metavar="FILE", help="a CSV of the pairs of detectors that it cannot explain")
    return parser


def _events(
    arguments: argparse.Namespace,
    source: stim.Circuit | stim.DetectorErrorModel,
    start: stim.DetectorErrorModel,
) -> Bits:
    if arguments.measurements is None:
        if arguments.sweep is not None:
            raise ValueError("--sweep goes with --measurements. Detection events need none.")
        batches = [events for events, _ in shot_flags.read_input(arguments, start)]
        return np.concatenate([np.zeros((0, packed_width(start.num_detectors)), "u1"), *batches])
    if arguments.shots is not None or arguments.in_includes_appended_observables:
        raise ValueError("Give either detection events (--in) or --measurements.")
    if not isinstance(source, stim.Circuit):
        raise ValueError("An error model knows no measurements. Give --circuit instead of --dem.")
    shape = ShotShape(measurements=source.num_measurements)
    fix = "Check --in_format, and that the file is whole and belongs to this circuit."
    readings = shot_flags.read_whole(arguments.measurements, arguments.in_format, shape, fix)
    sweep_bits = shot_flags.read_sweep_bits(arguments, source)
    return Converter(source).convert(readings, sweep_bits, bit_packed=True)[0]


def _write_pairs(path: str, pairs: list[Pair], dem: stim.DetectorErrorModel) -> None:
    places = dem.get_detector_coordinates({end for pair in pairs for end in pair[:2]})
    with atomic_path(path) as scratch, scratch.open("w", newline="") as stream:
        table = csv.writer(stream, lineterminator="\n")
        table.writerow([*Pair._fields, "first_coordinates", "second_coordinates"])
        for pair in pairs:
            where = (" ".join(f"{value:g}" for value in places[end]) for end in pair[:2])
            table.writerow([*pair[:3], f"{pair.expected:.3f}", f"{pair.sigmas:.1f}", *where])
