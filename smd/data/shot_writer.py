"""Write predicted observable flips in any of stim's formats."""

from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from smd.data.bits import Bits, pack


def write_predictions(stream: IO[bytes], batches: Iterable[Bits], shot_format: str) -> None:
    """Write uint8 (shots, observables) batches to a binary stream."""
    if shot_format == "ptb64":
        batches = _whole_groups(batches)
    for rows in batches:
        stream.write(_ENCODERS[shot_format](rows))


def _whole_groups(batches: Iterable[Bits]) -> Iterator[Bits]:
    pending: list[Bits] = []
    for batch in batches:
        rows = np.concatenate([*pending, batch])
        whole = len(rows) // 64 * 64
        yield rows[:whole]
        pending = [rows[whole:]]
    if pending and len(pending[0]):
        raise ValueError(
            f"ptb64 stores shots in groups of 64, and {len(pending[0])} are left over. "
            "Choose another output format."
        )


def _encode_01(rows: Bits) -> bytes:
    characters = np.full((len(rows), rows.shape[1] + 1), ord("\n"), np.uint8)
    characters[:, :-1] = rows + ord("0")
    return characters.tobytes()


def _encode_ptb64(rows: Bits) -> bytes:
    return pack(rows.reshape(len(rows) // 64, 64, rows.shape[1]).transpose(0, 2, 1)).tobytes()


def _encode_r8(rows: Bits) -> bytes:
    ones = np.flatnonzero(np.pad(rows, ((0, 0), (0, 1)), constant_values=1))
    full_runs, last_runs = np.divmod(np.diff(ones, prepend=-1) - 1, 255)
    encoded = np.full(len(ones) + full_runs.sum(), 255, np.uint8)
    encoded[np.cumsum(full_runs + 1) - 1] = last_runs
    return encoded.tobytes()


def _set_bits(rows: Bits) -> Iterator[list[int]]:
    return ([index for index, bit in enumerate(row) if bit] for row in rows.tolist())


def _encode_hits(rows: Bits) -> bytes:
    return "".join(",".join(map(str, hits)) + "\n" for hits in _set_bits(rows)).encode()


def _encode_dets(rows: Bits) -> bytes:
    lines = ("shot" + "".join(f" L{hit}" for hit in hits) + "\n" for hits in _set_bits(rows))
    return "".join(lines).encode()


_ENCODERS = {
    "01": _encode_01,
    "b8": lambda rows: pack(rows).tobytes(),
    "r8": _encode_r8,
    "ptb64": _encode_ptb64,
    "hits": _encode_hits,
    "dets": _encode_dets,
}
