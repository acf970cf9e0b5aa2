"""smd predict: the predicted observable flips for a file of shots."""

import warnings
from collections import deque
from collections.abc import Iterator, Sequence

from smd.cli import shot_flags
from smd.data.bits import Bits
from smd.data.shot_reader import FORMATS
from smd.data.shot_writer import write_predictions


def run(argv: Sequence[str]) -> None:
    parser = shot_flags.shot_parser(
        "predict", "Predict the observable flips of each shot.", in_format="b8"
    )
    parser.add_argument("--out_format", choices=FORMATS, default="01", help="default: 01")
    arguments = parser.parse_args(argv)
    dem = shot_flags.chosen_dem(arguments)
    contender = shot_flags.chosen_contender(arguments)
    shots = gave_up = 0

    def predictions() -> Iterator[Bits]:
        nonlocal shots, gave_up
        decoder = contender.build(dem)
        for events, _ in shot_flags.read_input(arguments, dem):
            decoded = decoder.decode_detailed(events, bit_packed_shots=True)
            shots += len(events)
            gave_up += int(decoded.gave_up.sum())
            yield decoded.predictions

    with shot_flags.whole_output(arguments) as output:
        if shot_flags.is_rereadable(arguments.shots):
            deque(shot_flags.read_input(arguments, dem), maxlen=0)
        write_predictions(output, predictions(), arguments.out_format)
    if not shots:
        warnings.warn("The input holds no shots.", stacklevel=1)
    if gave_up:
        warnings.warn(
            f"The decoder gave up on {gave_up:,} shots, whose predictions are guesses.",
            stacklevel=1,
        )
