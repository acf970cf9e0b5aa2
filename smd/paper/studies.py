"""What each table and figure of the paper compares, and on how many shots."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from smd.paper.published import (
    BELIEF,
    ENSEMBLE,
    LIBRA,
    TESSERACT,
    TESSERACT_APART,
    Point,
)

FULL_OVER_QUICK = 100


@dataclass(frozen=True)
class Study:
    """Both matchings, the paper's model and `general` take part in every comparison."""

    title: str
    points: tuple[Point, ...]
    quick_shots: int
    peers: tuple[str, ...] = ()
    # Those of the peers that decode only the first shots: this many, by distance.
    slow: tuple[str, ...] = (BELIEF,)
    quick_slow_shots: Mapping[int, int] = field(default_factory=dict)
    per_round: bool = False
    axis: str = "distance"  # of its plot: a field of `Setting`, or "time"
    notes: tuple[str, ...] = ()


def _grid(
    noise: str, distances: Iterable[int], rates: Iterable[float], rounds: Iterable[int | None]
) -> tuple[Point, ...]:
    combinations = itertools.product(distances, rates, rounds)
    return tuple(Point(noise, d, p, count or d) for d, p, count in combinations)


_OWN_CIRCUIT = (
    "The paper does not give its SI1000 circuit, so compare the ratios rather than the rates."
)
_OWN_HARDWARE = (
    "Our times are of one CPU core. The paper times a model of 7.5M weights or more on a GPU, and "
    "the shipped ones have 130,000 to 1.8M."
)
_DEPOLARIZING_DISTANCES = 3, 5, 7, 9, 11
_TABLE_4 = Study(
    "Depolarizing noise with perfect stabilizers",
    _grid("depolarizing", _DEPOLARIZING_DISTANCES, (0.01, 0.03, 0.05, 0.1), [1]),
    quick_shots=10_000,
    peers=(BELIEF, TESSERACT, TESSERACT_APART),
    slow=(BELIEF, TESSERACT, TESSERACT_APART),
    quick_slow_shots={3: 10_000, 5: 10_000, 7: 5000, 9: 1000, 11: 400},
    axis="p",
    notes=(
        "The paper's classical decoders take the X and Z checks apart, and so cannot use Y errors. "
        f"`{TESSERACT_APART}` does likewise. Our other columns, but for `matching`, use them.",
    ),
)
_TABLE_9 = Study(
    "Time and logical error rate under SI1000 noise",
    _grid("si1000", (3, 5, 7), [0.001], [120]),
    quick_shots=4000,
    peers=(BELIEF, TESSERACT),
    quick_slow_shots={3: 200, 5: 30, 7: 8},
    axis="time",
    notes=(
        _OWN_CIRCUIT,
        _OWN_HARDWARE,
        "Our copy of the paper lacks this table's p and rounds. We take 0.001 and 120, at which "
        "our matching comes nearest to its own.",
    ),
)
_UNIFORM_DISTANCES = 3, 5, 7, 9

STUDIES = {
    "table4": _TABLE_4,
    "table6": Study(
        "SI1000 noise at 120 rounds",
        _grid("si1000", (3, 5, 7), [0.0015], [120]),
        quick_shots=4000,
        peers=(LIBRA, BELIEF, ENSEMBLE),
        quick_slow_shots=_TABLE_9.quick_slow_shots,
        per_round=True,
        notes=(_OWN_CIRCUIT, 'What the paper calls "Corr. Matching" is belief matching.'),
    ),
    "table7": Study(
        "SI1000 noise, by the number of rounds",
        _grid("si1000", (5, 7), [0.0015], (5, 10, 30, 60, 120, 240)),
        quick_shots=4000,
        per_round=True,
        axis="rounds",
        notes=(
            "Our copy of the paper lacks this table's rounds, but for 120, so the others are our "
            "choice. From its shortest run to its longest, its ratios are 7.93, 1.88, 0.72, 0.52, "
            "0.52 and 0.54 at d=5, and 0.81, 0.84, 0.77, 0.84, 0.99 and 1.40 at d=7.",
        ),
    ),
    "table8": Study(
        "SI1000 noise, by the physical error rate",
        _grid("si1000", (3, 5, 7), (0.001, 0.0015, 0.002, 0.003), [120]),
        quick_shots=2000,
        per_round=True,
        axis="p",
        notes=(
            "Our copy of the paper lacks this table's p, but for 0.0015, so the others are our "
            "choice. From its lowest p to its highest, its ratios are 0.65, 0.66, 0.68 and 0.71 at "
            "d=3; 0.51, 0.51, 0.53 and 0.61 at d=5; and 0.90, 0.99, 1.45 and 2.08 at d=7.",
        ),
    ),
    "table9": _TABLE_9,
    "table10": Study(
        "Detection events in 120 rounds under SI1000 noise",
        _grid("si1000", (3, 5, 7), [0.001], [120]),
        quick_shots=10_000,
        notes=(
            "Our copy of the paper lacks this table's p. We take 0.001, which its abstract names. "
            "It does not give its SI1000 circuit, and ours is a little noisier.",
        ),
    ),
    "figure3": replace(
        _TABLE_4,
        points=_grid("depolarizing", _DEPOLARIZING_DISTANCES, (0.01, 0.03, 0.05, 0.1, 0.15), [1]),
        peers=(),
        notes=("The paper's numbers are those of its Table 4.",),
    ),
    "figure4": Study(
        "Uniform circuit-level noise over d rounds",
        _grid("uniform", _UNIFORM_DISTANCES, (0.001, 0.002, 0.003, 0.004, 0.005), [None]),
        quick_shots=10_000,
        axis="p",
        notes=("The paper's ratios are those that its text quotes from the figure.",),
    ),
    "figure5": Study(
        "Sycamore's real shots",
        (),
        quick_shots=1000,
        per_round=True,
        notes=(
            "Each rate is fitted to the log fidelity from 3 rounds on. A ratio is of the logical "
            "errors summed over those runs. The columns google_* are Google's own predictions.",
            "Our copy of the paper lacks this figure's numbers. Its text has one model below "
            "belief matching at d=3 and below correlated matching at d=5, and an ensemble below "
            "the tensor network at d=3 and below belief matching at d=5.",
        ),
    ),
    "figure6": _TABLE_9,
    "figure7": Study(
        "Time and logical error rate under uniform circuit-level noise",
        _grid("uniform", _UNIFORM_DISTANCES, [0.003], [None]),
        quick_shots=20_000,
        peers=(BELIEF,),
        quick_slow_shots={3: 20_000, 5: 5000, 7: 1000, 9: 300},
        axis="time",
        notes=(_OWN_HARDWARE, "Our copy of the paper lacks this figure's p. We take 0.003."),
    ),
}
DEFECT_STUDY, DEVICE_STUDY = "table10", "figure5"
