"""The way in to the compiled reader, behind the limits on a model's size."""

from typing import TypeAlias

import stim

from smd.data.limits import MAX_NESTING, check_counts, check_model_text, check_unrolled_counts
from smd.graph._reader import Program

Readable: TypeAlias = stim.DetectorErrorModel | str | Program


def read(dem: Readable, *, to_unroll: bool = True) -> Program:
    """A model, or the text that stim prints for one, with each of its loops stored once."""
    if isinstance(dem, Program):
        program = dem
    else:
        check_model_text(text := str(dem))
        program = Program(text.encode(), MAX_NESTING)
    check_counts(program.num_detectors, program.num_observables)
    if to_unroll:
        check_unrolled_counts(program.num_instructions, program.num_targets)
    return program
