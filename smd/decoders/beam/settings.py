"""The parameters of a beam search, and the paper's presets."""

from typing import NamedTuple

from smd.codes.families import whole_number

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
    if not isinstance(preset, str) or preset not in PRESETS:
        raise ValueError(f"Unknown preset {preset!r}. Choose from: {', '.join(PRESETS)}.")
    chosen = PRESETS[preset]._asdict()
    for name, value in overrides.items():
        if value is not None:
            chosen[name] = whole_number(value, name, least=0 if name == "max_rounds" else 1)
        if chosen[name] > MAX_SETTING:
            raise ValueError(f"{name} must be at most {MAX_SETTING:,}, but got {value:,}.")
    return Settings(**chosen)
