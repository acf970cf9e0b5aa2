"""Read shots in any of stim's formats or NumPy's, a bounded batch at a time."""

import codecs
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, NoReturn

import numpy as np

from smd.data.archives import BLOCK_BYTES, unpacked
from smd.data.bits import Bits, as_bytes, pack, packed_width
from smd.data.files import StrPath, text_encoding, without_comment
from smd.data.numpy_files import StoredArray, arrays_in, described, is_numpy

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")

_BATCH_BITS = 1 << 23
_MAX_BATCH_SHOTS = 1 << 16
_HITS_LINE = re.compile(r"(?:[0-9]{1,18}(?:[ \t]*,[ \t]*[0-9]{1,18})*)?")
_CELL = r"[01](?:\.0*(?:e\+0+)?)?"
_TABLE_ROW = re.compile(rf'(?:{_CELL}|"{_CELL}")(?:(?: *[,;\t] *| +)(?:{_CELL}|"{_CELL}"))*')
_DETS_LINE = re.compile(r"shot(?:[ \t]+[MDL][0-9]{1,18})*")
_PRINTABLE = re.compile(r"[ -~\t\r\n]*")
_TEXT_OF_SHOTS = r'(?:[0-9,;." \t\r\n]|e\+|shot|[MDL][0-9])*(?:s|sh|sho|[MDLe])?'


@dataclass(frozen=True)
class ShotShape:
    """What one shot of a file holds, in this order."""

    measurements: int = 0
    detectors: int = 0
    observables: int = 0

    @property
    def bits(self) -> int:
        return self.measurements + self.detectors + self.observables

    def __str__(self) -> str:
        parts = [
            f"{count} {name if count != 1 else name[:-1]}"
            for name, count in vars(self).items()
            if count
        ]
        return " and ".join(parts) or "no bits"


def read_shots(path: StrPath, shot_format: str, shape: ShotShape) -> Bits:
    """A whole file as bit-packed rows."""
    with open(path, "rb") as stream:
        batches = list(ShotReader(stream, shot_format, shape, name=str(path)))
    return np.concatenate([np.zeros((0, packed_width(shape.bits)), np.uint8), *batches])


class ShotReader:
    """Iterates over a binary stream's shots, as bit-packed batches.

    The stream may be packed with gzip. A NumPy file is known by its content, whatever the format.
    Text may be in any Unicode encoding, with any line ending, `#` comments and blank lines.
    In `hits`, though, a blank line is a shot in which nothing fired. `fix` ends the message
    of an error that a wrong width or format would explain.
    """

    def __init__(
        self,
        stream: IO[bytes],
        shot_format: str,
        shape: ShotShape,
        *,
        name: str,
        fix: str = "Check that the file is whole and belongs to this error model.",
    ) -> None:
        if shot_format not in FORMATS:
            raise ValueError(f"Unknown format {shot_format!r}. Choose from: {', '.join(FORMATS)}.")
        self._stream, self._format, self._shape = stream, shot_format, shape
        self._name, self._fix = name, fix
        self._bits = shape.bits
        self._batch_shots = min(_MAX_BATCH_SHOTS, max(1, _BATCH_BITS // max(1, shape.bits)))

    def __iter__(self) -> Iterator[Bits]:
        head, blocks = unpacked(self._stream, self._name)
        if is_numpy(head):
            self._format = "NumPy"
            yield from self._read_numpy(arrays_in(head, blocks, self._name))
            return
        if self._format in ("b8", "r8", "ptb64"):
            # The runs of r8 may well all be printable bytes.
            if _looks_like_text(head) or (self._format != "r8" and _is_printable(head)):
                self._fail("it is text, so its format is 01, hits or dets")
            if self._bits == 0 and self._format != "r8":
                self._fail("this format cannot count empty shots, so use 01")
            binary = {"b8": self._read_b8, "r8": self._read_r8, "ptb64": self._read_ptb64}
            yield from binary[self._format](blocks)
            return
        parse = {"01": self._parse_01, "hits": self._parse_hits, "dets": self._parse_dets}
        line_number = 1
        for text in self._whole_lines(blocks, text_encoding(head[:4])):
            if self._format == "01" and (rows := self._parse_clean_01(text)) is not None:
                yield from self._split(rows)
            else:
                yield from map(parse[self._format], self._batches_of(text, line_number))
            line_number += text.count("\n")

    def _split(self, rows: Bits) -> Iterator[Bits]:
        for start in range(0, len(rows), self._batch_shots):
            yield rows[start : start + self._batch_shots]

    def _fail(self, cause: str) -> NoReturn:
        raise ValueError(
            f"Cannot read {self._name} as {self._format} shots of {self._shape}: {cause}. "
            f"{self._fix}"
        )

    def _read_numpy(self, arrays: dict[str, StoredArray]) -> Iterator[Bits]:
        """The one array with a column for each bit, or else with a uint8 column for each eight."""
        columns = [(self._bits,), ()] if self._bits == 1 else [(self._bits,)]
        plain = [one for one in arrays.values() if one.shape and one.shape[1:] in columns]
        fitting = plain or [
            one
            for one in arrays.values()
            if one.shape[1:] == (packed_width(self._bits),) and one.dtype == np.uint8
        ]
        if len(fitting) != 1 or not self._bits:
            self._fail(
                f"it must hold just one array of shape (shots, {self._bits}), or a bit-packed one "
                f"of uint8 (shots, {packed_width(self._bits)}), but holds {described(arrays)}"
            )
        for rows in fitting[0].batches(self._batch_shots):
            if not plain:
                yield from self._read_b8([rows.tobytes()])
                continue
            try:
                bits = as_bytes(rows.reshape(len(rows), self._bits), largest=1)
            except ValueError:
                self._fail(f"its {rows.dtype} array holds values other than 0 and 1")
            yield np.ascontiguousarray(pack(bits))

    def _records(self, blocks: Iterable[bytes], size: int, what: str) -> Iterator[Bits]:
        pending = b""
        for block in blocks:
            pending += block
            whole = len(pending) // size * size
            if whole:
                yield np.frombuffer(pending, np.uint8, count=whole).reshape(-1, size)
                pending = pending[whole:]
        if pending:
            self._fail(f"it ends {len(pending)} bytes into {what} of {size} bytes")

    def _read_b8(self, blocks: Iterable[bytes]) -> Iterator[Bits]:
        for rows in self._records(blocks, packed_width(self._bits), "a shot"):
            if self._bits % 8 and (rows[:, -1] >> self._bits % 8).any():
                self._fail("a shot has bits set past that width")
            yield from self._split(rows)

    def _read_ptb64(self, blocks: Iterable[bytes]) -> Iterator[Bits]:
        for groups in self._records(blocks, 8 * self._bits, "a 64-shot group"):
            bits = np.unpackbits(groups, axis=1, bitorder="little").reshape(-1, self._bits, 64)
            rows = pack(bits.transpose(0, 2, 1).reshape(-1, self._bits))
            yield from self._split(rows)

    def _read_r8(self, blocks: Iterable[bytes]) -> Iterator[Bits]:
        # A byte skips that many zeros, then sets a bit unless it is 255. A shot ends with one
        # extra set bit.
        stride = self._bits + 1
        pending: Bits = np.zeros(0, np.uint8)
        for block in blocks:
            runs = np.concatenate([pending, np.frombuffer(block, np.uint8)])
            sets_bit = runs != 255
            read = np.cumsum(runs.astype(np.int64) + sets_bit)
            shots, columns = np.divmod(read[sets_bit] - 1, stride)
            is_end = columns == self._bits
            count = int(is_end.sum())
            if len(runs) and read[-1] // stride != count:
                self._fail("a run of zeros goes past the end of a shot")
            shots, columns = shots[~is_end], columns[~is_end]
            for start in range(0, count, self._batch_shots):
                stop = min(count, start + self._batch_shots)
                part = slice(*np.searchsorted(shots, [start, stop]))
                yield self._scatter(stop - start, shots[part] - start, columns[part])
            pending = runs[np.searchsorted(read, count * stride, side="right") :]
        if len(pending):
            self._fail("it ends in the middle of a shot")

    def _scatter(self, num_shots: int, shots: np.ndarray, columns: np.ndarray) -> Bits:
        rows = np.zeros((num_shots, packed_width(self._bits)), np.uint8)
        np.bitwise_xor.at(rows, (shots, columns >> 3), (1 << (columns & 7)).astype(np.uint8))
        return rows

    def _whole_lines(self, blocks: Iterable[bytes], encoding: str) -> Iterator[str]:
        """The text in pieces that each end with a newline."""
        characters = codecs.getincrementaldecoder(encoding)(errors="replace")
        decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        pending = ""
        for block in blocks:
            lines, newline, pending = (pending + decoder.decode(block)).rpartition("\n")
            yield lines + newline
            if len(pending) > BLOCK_BYTES + 16 * self._bits:
                self._fail(f"a line is over {len(pending):,} characters long")
        if pending := pending + decoder.decode(b"", final=True):
            yield pending.removesuffix("\n") + "\n"

    def _batches_of(self, text: str, first_number: int) -> Iterator[dict[int, str]]:
        """The lines that hold shots, by line number, without comments or outer spaces."""
        blank_is_shot = self._format == "hits" or (self._format == "01" and self._bits == 0)
        batch: dict[int, str] = {}
        for number, line in enumerate(text.split("\n")[:-1], start=first_number):
            # Joining files that each start with a byte-order mark leaves marks inside.
            content = without_comment(line).lstrip("\ufeff").strip()
            if content or (blank_is_shot and "#" not in line):
                batch[number] = content
                if len(batch) == self._batch_shots:
                    yield batch
                    batch = {}
        if batch:
            yield batch

    def _parse_clean_01(self, text: str) -> Bits | None:
        """The shots, if the text is just as stim writes it. This skips the work per line."""
        if len(text) % (self._bits + 1):
            return None
        characters = np.frombuffer(text.encode("ascii", errors="replace"), np.uint8)
        rows = characters.reshape(-1, self._bits + 1)
        digits = rows[:, :-1] - np.uint8(ord("0"))
        return pack(digits) if (rows[:, -1] == ord("\n")).all() and (digits <= 1).all() else None

    def _fail_at(self, number: int, line: str) -> NoReturn:
        self._fail(f"line {number} ({line[:24]!a}) is not in that format")

    def _parse_01(self, lines: dict[int, str]) -> Bits:
        lines = {number: _run_together(line) for number, line in lines.items()}
        rows = self._parse_clean_01("\n".join(lines.values()) + "\n")
        if rows is not None:
            return rows
        number, line = next(
            (number, line)
            for number, line in lines.items()
            if line.strip("01") or len(line) != self._bits
        )
        if line.strip("01"):
            self._fail_at(number, line)
        self._fail(f"line {number} has {len(line)} bits")

    def _parse_hits(self, lines: dict[int, str]) -> Bits:
        hits = []
        for number, line in lines.items():
            # A leading zero gives away a line of the 01 format.
            if not _HITS_LINE.fullmatch(line) or (line[:1] == "0" and line[1:2].isdigit()):
                self._fail_at(number, line)
            columns = [int(hit) for hit in line.split(",")] if line else []
            if columns and max(columns) >= self._bits:
                self._fail(f"line {number} sets bit {max(columns)}")
            hits.append(columns)
        return self._from_hits(hits)

    def _parse_dets(self, lines: dict[int, str]) -> Bits:
        shape = self._shape
        ranges = {
            "M": range(shape.measurements),
            "D": range(shape.measurements, shape.measurements + shape.detectors),
            "L": range(shape.measurements + shape.detectors, shape.bits),
        }
        hits = []
        for number, line in lines.items():
            if not _DETS_LINE.fullmatch(line):
                self._fail_at(number, line)
            columns = set()
            for target in line.split()[1:]:
                index, known = int(target[1:]), ranges[target[0]]
                if index >= len(known):
                    self._fail(f"line {number} holds {target}")
                columns.add(known[index])
            hits.append(list(columns))
        return self._from_hits(hits)

    def _from_hits(self, hits: list[list[int]]) -> Bits:
        shots = np.repeat(np.arange(len(hits)), list(map(len, hits)))
        columns = np.fromiter(itertools.chain.from_iterable(hits), np.int64)
        return self._scatter(len(hits), shots, columns)


def _run_together(line: str) -> str:
    """The digits of a row of 0s and 1s that a spreadsheet or numpy.savetxt set apart."""
    if not line.strip("01"):
        return line
    row = line.lower().replace("true", "1").replace("false", "0")
    return re.sub(r'\.0*(?:e\+0+)?|[ ,;\t"]', "", row) if _TABLE_ROW.fullmatch(row) else line


def _looks_like_text(head: bytes) -> bool:
    """Whether a file starts with lines of a text format, enough of them to rule out chance."""
    content = re.sub(r"(?m)^#[^\0\n]*\n", "", _as_text(head[:4096]))
    return (
        len(content) >= 16
        and re.fullmatch(_TEXT_OF_SHOTS, content) is not None
        and len(set(content)) > 1
        and ("\n" in content or len(content) > 256)
    )


def _is_printable(head: bytes) -> bool:
    """Whether a file starts with lines of any text, such as a table with headings."""
    text = _as_text(head)
    return any(
        len(part) >= 64 and _PRINTABLE.fullmatch(part) and "\n" in part and len(set(part)) > 3
        for part in (text, text.partition("\n")[2])  # Headings may be in any script.
    )


def _as_text(head: bytes) -> str:
    marked = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return head.decode(text_encoding(head[:4]) if marked else "utf-8-sig", errors="replace")
