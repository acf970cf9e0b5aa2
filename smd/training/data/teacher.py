"""Labels from a classical decoder, and the file that caches them."""

import hashlib
import json
import sqlite3
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.decoders.base import Decoder
from smd.decoders.foreign import BatchDecoder
from smd.decoders.registry import decoder_class, make_decoder, portable
from smd.training.data.batches import Shots
from smd.training.data.sources import Source

FORMAT_VERSION = 1
_WITHOUT = (
    "budget=small and budget=gpu have one by default: add '~teacher' to learn from the true "
    "flips, or pick another, as with teacher=tesseract."
)
_APPLICATION_ID = int.from_bytes(b"smdL")


class LabelFile:
    """Labelled shots by key, in SQLite: a killed writer loses nothing, and ranks can share it."""

    def __init__(self, path: str) -> None:
        self.path = path
        with self._connection() as database:
            database.execute("BEGIN IMMEDIATE")
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.execute("CREATE TABLE labels (key TEXT PRIMARY KEY, shots BLOB NOT NULL)")
                database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise sqlite3.DatabaseError("it is another program's database")
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
                raise ValueError(
                    f"{path} has label format {version}, and this smd reads up to "
                    f"{FORMAT_VERSION}. Upgrade smd."
                )

    def get(self, key: str) -> Shots | None:
        with self._connection() as database:
            row = database.execute("SELECT shots FROM labels WHERE key = ?", (key,)).fetchone()
        return row and Shots(**safetensors.numpy.load(row[0]))

    def put(self, key: str, shots: Shots) -> None:
        arrays = {name: np.ascontiguousarray(array) for name, array in vars(shots).items()}
        with self._connection() as database:
            row = key, safetensors.numpy.save(arrays)
            database.execute("INSERT OR IGNORE INTO labels VALUES (?, ?)", row)

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=600)) as database, database:
                yield database
        except sqlite3.Error as error:
            raise ValueError(
                f"Cannot use {self.path} as a label file: {error}. "
                "Give teacher.file another path, in a folder that exists."
            ) from error


class Teacher:
    def __init__(
        self, *, decoder: str, options: dict[str, Any], soft: bool, file: str | None
    ) -> None:
        kind = decoder_class(decoder)
        if soft and not kind.has_probabilities and kind is not BatchDecoder:
            raise ValueError(f"{decoder!r} gives no probabilities. Set teacher.soft=false.")
        self._name, self._options, self.soft = portable(decoder), options, soft
        self._file = None if file is None else LabelFile(str(file))
        self._decoders: dict[Source, Decoder] = {}

    @property
    def stores(self) -> bool:
        return self._file is not None

    def stored(self, source: Source, key: tuple[int, ...], make: Callable[[], Shots]) -> Shots:
        """The shots stored under `key`, or else those of `make` with this teacher's labels."""
        assert self._file is not None
        model = hashlib.sha256(str(source.dem).encode()).hexdigest()[:16]
        name = json.dumps([model, self._name, self._options, self.soft, key], sort_keys=True)
        if (shots := self._file.get(name)) is None:
            shots = self.labelled(source, make())
            self._file.put(name, shots)
        return shots

    def build(self, source: Source) -> Decoder:
        """Its errors and warnings would read as those of the network in training."""
        who = f"The teacher {str(self._name)!r}, which labels this run's shots,"
        try:
            with warnings.catch_warnings(record=True) as caught:
                decoder = make_decoder(self._name, source.dem, **self._options)
        except (ValueError, OSError, ImportError) as error:
            raise ValueError(f"{who} fails. {_WITHOUT} The teacher says: {error}") from error
        for warning in caught:
            warnings.warn(f"{who} warns. {_WITHOUT} It says: {warning.message}", stacklevel=1)
        return decoder

    def labels(self, source: Source, events: Bits) -> NDArray[np.float32]:
        if source not in self._decoders:
            self._decoders[source] = self.build(source)
        decoder = self._decoders[source]
        label = decoder.predict_proba if self.soft else decoder.decode_batch
        return label(events, bit_packed_shots=True).astype(np.float32)

    def labelled(self, source: Source, shots: Shots) -> Shots:
        return replace(shots, targets=self.labels(source, shots.events))
