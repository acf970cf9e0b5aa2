"""What the benchmarks share: seeded shots, decoders that take turns, and ratios of counts."""

import re
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
import stim

from smd.analysis.statistics.intervals import paired_ratio_interval

_Answers = TypeVar("_Answers")
_TURNS = 10
Source: TypeAlias = stim.Circuit | stim.DetectorErrorModel
Rows = Iterator[list[object]]


def sample(name: str, circuit: Source, shots: int) -> tuple[np.ndarray, np.ndarray]:
    """Bit-packed detection events and plain flips, seeded by the name."""
    seed = zlib.crc32(name.encode())
    if isinstance(circuit, stim.Circuit):
        sampler = circuit.compile_detector_sampler(seed=seed)
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
    else:
        events, flips, _ = circuit.compile_sampler(seed=seed).sample(shots, bit_packed=True)
    return events, np.unpackbits(flips, axis=1, count=circuit.num_observables, bitorder="little")


def in_turns(
    works: Mapping[str, Callable[[np.ndarray], _Answers]], shots: Mapping[str, np.ndarray]
) -> tuple[dict[str, list[_Answers]], dict[str, float]]:
    """Each work's answers by turn, and its CPU microseconds a shot.

    Taking turns spreads the machine's changes of pace over all of them.
    """
    answers: dict[str, list[_Answers]] = {name: [] for name in works}
    each = dict.fromkeys(works, 0.0)
    for name, work in works.items():
        work(shots[name][:1])  # Tables are built at first use.
    for turn in range(_TURNS):
        for name, work in works.items():
            own = np.array_split(shots[name], _TURNS)[turn]
            began = time.process_time()
            answers[name].append(work(own))
            each[name] += 1e6 * (time.process_time() - began) / len(shots[name])
    return answers, each


def ratio(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Of logical errors on the same shots, with its paired 95% interval."""
    low, high = paired_ratio_interval(
        int(ours.sum()), int(theirs.sum()), int((ours & theirs).sum())
    )
    return f"{ours.sum() / max(1, theirs.sum()):.2f} ({low:.2f}–{high:.2f})"


def write(name: str, rows: Rows, pages: Iterable[Path]) -> None:
    """Print a table, and put it between its comments in the pages."""
    lines = []
    for cells in rows:
        lines.append(f"| {' | '.join(map(str, cells))} |")
        print(lines[-1], flush=True)
    lines.insert(1, "|---" * len(cells) + "|")
    table = "\n".join([f"<!-- {name} -->", "", *lines, "", "<!-- end -->"])
    for page in pages:
        text = page.read_text()
        page.write_text(re.sub(f"<!-- {name} -->.*?<!-- end -->", table, text, flags=re.DOTALL))
