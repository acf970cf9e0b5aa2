"""Cuts a batch for code that does not heed Ctrl-C."""

import time
from collections.abc import Iterator

import numpy as np

from smd.data.bits import Bits

_MOST_BYTES, _FIRST_DEFECTS = 1 << 18, 1 << 12
_SECONDS = 0.1


def chunks(shots: Bits, threads: int = 1) -> Iterator[slice]:
    """Slices that each take about a tenth of a second, judged by the defects of those before."""
    start, defects = 0, float(_FIRST_DEFECTS * threads)
    most = max(threads, _MOST_BYTES // max(1, shots.shape[1]))
    while start < len(shots):
        ahead = np.ascontiguousarray(shots[start : start + most])
        size = len(ahead)
        if (total := _count_bits(ahead)) > defects:
            size = max(threads, int(size * defects / total))
            total = _count_bits(ahead[:size])
        began = time.perf_counter()
        yield slice(start, start + size)
        pace = _SECONDS / max(time.perf_counter() - began, 1e-6)
        start, defects = start + size, min(4 * defects, max(total, 1) * pace)


def _count_bits(rows: Bits) -> int:
    flat = rows.ravel()
    return int(np.bitwise_count(flat[: len(flat) // 8 * 8].view(np.uint64)).sum())
