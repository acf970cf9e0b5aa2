"""The parameters of a beam search, and the paper's presets."""

from typing import NamedTuple

from smd.decoders.option_checks import check_choice, check_integer

MAX_SETTING = 10_000


class Settings(NamedTuple):
    max_rounds: int
    beam_width: int
    initial_iters: int
    iters_per_round: int
    num_results: int


PRESETS = {
    "beam8_230iters": Settings(10, 8, 30, 20, 1),
    "beam32_340iters": Settings(10, 32, 40, 30, 1),
    "beam64_640iters": Settings(20, 64, 40, 30, 1),
    "beam64_32res_640iters": Settings(20, 64, 40, 30, 32),
}


def choose_settings(preset: str, **overrides: int | None) -> Settings:
    check_choice("preset", preset, PRESETS)
    given = {name: value for name, value in overrides.items() if value is not None}
    for name, value in given.items():
        check_integer(name, value, 0 if name == "max_rounds" else 1, MAX_SETTING)
    return PRESETS[preset]._replace(**given)
