"""A small record of some shots, which knows them again in any subset and order.

Fresh shots of a small or quiet circuit repeat old ones all the time, so no single match is proof.
Three tests ask whether there is more likeness than chance gives:

- A run of successive shots recurs.
- Too many shots have a pattern of detection events that occurred exactly once.
- The patterns' counts follow the recorded counts more closely than a new sample's would. This
  serves a circuit so small that hardly any pattern is rare.

Checkpoints hold sketches, so the hashes and the layout must never change.
"""

import base64
import hashlib
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import special

from smd.data.bits import Bits, pack, unpack

Keys = NDArray[np.uint64]
Counts = NDArray[np.int64]

RECIPE_KEY = "shot_sketches"
_BITS_OF_A_RUN, _MOST_BITS_OF_A_KEY, _LEAST_BITS, _MOST_PROBES = 1 << 20, 16, 1 << 12, 8
_BINS = 1024
_RUN_LENGTH, _MOST_RUNS, _LEAST_SURPRISE = 32, 128, 50.0  # in nats
_MULTIPLIERS = np.frombuffer(hashlib.shake_128(b"smd sketch").digest(8 * _RUN_LENGTH), "<u8") | 1
_FALSE_ALARMS = 1e-6  # of each test
# Fresh shots may come from other noise, under which the once-seen patterns are commoner.
_SAFETY = 4.0
# However many events it has, a pattern may recur: a fault of the electronics can do that.
_LEAST_CHANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Patterns:
    """Each shot's detection events, as a hash and as their number."""

    keys: Keys
    events: Counts

    @classmethod
    def of(cls, shots: Bits) -> Self:
        hashes = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in shots)
        return cls(np.frombuffer(hashes, "<u8"), np.bitwise_count(shots).sum(1, dtype=np.int64))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        keys = np.concatenate([np.zeros(0, np.uint64), *(one.keys for one in parts)])
        return cls(keys, np.concatenate([np.zeros(0, np.int64), *(one.events for one in parts)]))

    def distinct(self) -> tuple[Keys, Counts, Counts]:
        """The keys, their numbers of events, and how often each occurs."""
        keys, firsts, counts = np.unique(self.keys, return_index=True, return_counts=True)
        return keys, self.events[firsts], counts

    def bins(self) -> Counts:
        return np.bincount((self.keys % np.uint64(_BINS)).astype(np.intp), minlength=_BINS)

    def runs(self) -> Keys:
        """(runs, length): successive shots with any event, each with its distance from the last."""
        rows = np.flatnonzero(self.events)
        if len(rows) <= _RUN_LENGTH:
            return np.zeros((0, _RUN_LENGTH), np.uint64)
        return sliding_window_view(self.keys[rows[1:]] + np.diff(rows).astype("u8"), _RUN_LENGTH)


@dataclass(frozen=True, eq=False)
class Sketch:
    """Of the shots of one experiment.

    Attributes:
        source: The fingerprint of the whole file that they came from.
        width: The bytes of a bit-packed shot.
        bits: A Bloom filter of each pattern's key, and of its complement if the pattern recurs.
        probes: The bits that a key sets.
        rare: (2, most events + 1): the patterns that occur once and twice, by number of events.
        bins: The shots, by their key's remainder.
        runs: The hashes of some runs, from all over the file.
    """

    source: str
    width: int
    bits: Bits
    probes: int
    rare: Counts
    bins: Counts
    runs: Keys

    @classmethod
    def of(cls, source: str, shots: Bits, shots_of_the_run: int) -> Self:
        """The experiments of a run share a budget of bits, but each shot gets at least one."""
        patterns = Patterns.of(shots)
        keys, events, counts = patterns.distinct()
        stored = np.concatenate([keys, ~keys[counts > 1]])
        allowed = max(len(shots) * _BITS_OF_A_RUN // shots_of_the_run, len(stored))
        size = max(_LEAST_BITS, min(allowed, _MOST_BITS_OF_A_KEY * len(stored)))
        bits = np.zeros(size + -size % 8, np.uint8)
        probes = int(np.clip(round(np.log(2) * size / len(stored)), 1, _MOST_PROBES))
        bits[_places(stored, probes, len(bits))] = 1
        rare = [np.bincount(events[counts == n], minlength=events.max() + 1) for n in (1, 2)]
        runs = _surprising(patterns.runs()) @ _MULTIPLIERS
        return cls(source, shots.shape[1], bits, probes, np.array(rare), patterns.bins(), runs)

    def to_json(self) -> dict[str, Any]:
        counts = np.concatenate([self.bins, self.rare.ravel()]).astype("<i8")
        return {
            "source": self.source,
            "width": self.width,
            "probes": self.probes,
            "bits": _text(pack(self.bits).tobytes()),
            "counts": _text(zlib.compress(counts.tobytes())),
            "runs": _text(self.runs.astype("<u8").tobytes()),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        bits, width = np.frombuffer(base64.b64decode(stored["bits"]), np.uint8), stored["width"]
        most = 8 * (_BINS + 2 * (8 * width + 1))
        data = zlib.decompressobj().decompress(base64.b64decode(stored["counts"]), most)
        bins, rare = np.split(np.frombuffer(data, "<i8"), [_BINS])
        runs = np.frombuffer(base64.b64decode(stored["runs"]), "<u8")
        bloom = unpack(bits, 8 * len(bits)), stored["probes"]
        return cls(stored["source"], width, *bloom, rare.reshape(2, -1), bins, runs)

    def recognised(self, patterns: Patterns) -> NDArray[np.bool_]:
        """All False, unless some of these shots are recorded ones. Then it marks all that match."""
        if (
            np.isin(self.runs, patterns.runs() @ _MULTIPLIERS).any()
            or self._chance_of_rare(patterns) < _FALSE_ALARMS
            or _chance_of_nearness(patterns.bins(), self.bins) < _FALSE_ALARMS
        ):
            return self._holds(patterns.keys)
        return np.zeros(len(patterns.keys), np.bool_)

    def _holds(self, keys: Keys) -> NDArray[np.bool_]:
        return self.bits[_places(keys, self.probes, len(self.bits))].min(axis=0).astype(np.bool_)

    def _chance_of_rare(self, patterns: Patterns) -> float:
        """That fresh shots match as many patterns of one shot, above any number of events."""
        keys, events, _ = patterns.distinct()
        telling = ~self._holds(~keys) & (events < self.rare.shape[1])
        if not telling.any():
            return 1.0
        odds = self._odds_of_a_match()
        chances = 1 - (1 - self.bits.mean() ** self.probes) * (1 - _LEAST_CHANCE) / (1 + odds)
        levels, ranks = np.unique(chances[events[telling]], return_inverse=True)
        tried = np.bincount(ranks)
        matches = np.bincount(ranks, self._holds(keys[telling])).cumsum().astype(np.int64)
        means = (tried * levels).cumsum() / tried.cumsum()
        return float(len(levels) * special.bdtrc(matches - 1, tried.cumsum(), means).min())

    def _odds_of_a_match(self) -> NDArray[np.float64]:
        """By number of events: that a fresh shot has a pattern seen once, against one never seen.

        Good and Turing's estimate is 2 * twice / once. Where none occurs twice, the patterns of
        fewer events bound it, since they recur more readily.
        """
        once, twice = self.rare
        odds, sums, last_pair = np.empty(len(once)), np.zeros(2), 0
        for events in range(len(once)):
            if twice[events]:
                last_pair, sums = events, np.zeros(2)
            sums += once[events], twice[events]
            bound = 2 * (sums[1] + 1) / max(sums[0], 1)
            # An error more, of up to four events, at least halves the chance.
            odds[events] = bound * 0.5 ** ((events - last_pair) / 4)
        return _SAFETY * odds


def sketches_in(recipes: Iterable[dict[str, Any]]) -> list[Sketch]:
    return [Sketch.from_json(one) for recipe in recipes for one in recipe.get(RECIPE_KEY, ())]


def _chance_of_nearness(fresh: Counts, recorded: Counts) -> float:
    """Chernoff's bound on so small a chi-squared, if the two samples are independent.

    Each bin may lean to either sample, so it holds where their noise differs too.
    """
    both = fresh + recorded
    share = fresh.sum() / both.sum()
    # The totals fix the fullest bin.
    used = (both * min(share, 1 - share) > 0.5) & (np.arange(_BINS) != both.argmax())
    slopes = np.geomspace(0.1, 1e6, 32) / max(share * (1 - share), 1e-12)
    logs = slopes * ((fresh - share * both)[used] ** 2 / both[used]).sum()
    for count, bins in zip(*np.unique(both[used], return_counts=True), strict=True):
        mean, reach = share * count, 3 * np.sqrt(count) + 2
        splits = np.arange(max(0, int(mean - reach)), min(count, int(mean + reach)) + 1)
        leans = ((mean + np.linspace(-0.5, 0.5, 5)) / count)[:, None]
        ways = -np.log1p(count) - special.betaln(splits + 1, count - splits + 1)
        chances = np.exp(ways + splits * np.log(leans) + (count - splits) * np.log1p(-leans))
        squares = (splits - mean) ** 2 / count
        moments = chances @ np.exp(-np.outer(squares - squares.min(), slopes))
        logs += bins * (np.log(moments.max(axis=0)) - slopes * squares.min())
    return float(np.exp(min(0, logs.min())))


def _surprising(runs: Keys) -> Keys:
    """Some of the runs that chance will never repeat."""
    steps, counts = np.unique(np.append(runs[:, 0], runs[-1:, 1:]), return_counts=True)
    chosen = runs[:: max(_RUN_LENGTH, -(-len(runs) // _MOST_RUNS))]
    # A step counts once in a run, as a file may be sorted.
    surprises = [
        np.log(counts.sum() / counts[steps.searchsorted(np.unique(run))]).sum() for run in chosen
    ]
    return chosen[np.array(surprises) > _LEAST_SURPRISE]


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _places(keys: Keys, probes: int, size: int) -> Keys:
    return (_MULTIPLIERS[:probes, None] * keys >> np.uint64(24)) % np.uint64(size)
