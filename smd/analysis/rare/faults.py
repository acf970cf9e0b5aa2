"""A detector error model as a Poisson process.

An error of probability p happens a Poisson number of times, with mean -ln(1 - 2p) / 2. That
number is odd with probability p, so the shots are the model's own. Scaling every rate by t is
then the same as keeping each fault with chance t.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from smd.analysis.rare._native import Moves, flip_bits
from smd.analysis.rare.rows import Rows
from smd.data.bits import Bits, pack, packed_width, unpack
from smd.graph.error_model import ErrorModel

# A coin toss has an infinite rate. This one is odd with probability 1/2 - 1e-9.
_LARGEST_RATE = 10.0
_MAX_FAULTS_A_SHOT = 100_000
_BYTES_A_BATCH = 1 << 24


def seed_from(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 63))


@dataclass(frozen=True, eq=False)
class Effects:
    """The detectors, or the observables, that each error flips."""

    rows: Rows
    constant: Bits  # bit-packed: what is flipped with no fault

    @classmethod
    def of(cls, matrix: sparse.csr_array, likely: NDArray[np.bool_]) -> "Effects":
        flips = np.bincount(matrix[likely].indices, minlength=matrix.shape[1]) % 2
        return cls(Rows.of_matrix(matrix), pack(flips.astype(np.uint8)))

    def packed(self, sets: Rows) -> Bits:
        bits = np.tile(self.constant, (len(sets), 1))
        flip_bits(sets, self.rows, bits)
        return bits


class Faults:
    """Sets of faults are `Rows` of the model's error numbers.

    An error likelier than not is taken to have happened, and its absence is the fault. The errors
    flagged in `without` never happen.
    """

    def __init__(self, model: ErrorModel, *, without: NDArray[np.bool_] | None = None) -> None:
        self.model = model
        chances = np.minimum(model.probabilities, 1 - model.probabilities)
        with np.errstate(divide="ignore"):
            self.rates = np.minimum(-np.log1p(-2 * chances) / 2, _LARGEST_RATE)
        if without is not None:
            self.rates[without] = 0
        self.total_rate = float(self.rates.sum())
        if self.total_rate > _MAX_FAULTS_A_SHOT:
            raise ValueError(
                f"A shot has {self.total_rate:,.0f} faults on average, and an estimate takes "
                f"{_MAX_FAULTS_A_SHOT:,}. Use fewer rounds, or plain sampling."
            )
        likely = model.probabilities > 0.5
        self._detectors = Effects.of(model.detectors, likely)
        self._observables = Effects.of(model.observables, likely)
        errors_at = Rows.of_matrix(model.detectors.T.tocsr())
        self._moves = Moves(self.rates, self._detectors.rows, errors_at)

    def batch_size(self, scale: float = 1.0) -> int:
        """How many sets and their shots fit in a modest amount of memory."""
        size = packed_width(self.model.num_detectors) + 16 * scale * self.total_rate
        return max(1, int(_BYTES_A_BATCH / (size + self.model.num_observables + 16)))

    def sample(self, count: int, rng: np.random.Generator, *, scale: float = 1.0) -> Rows:
        return self.changed(Rows.empty(count), rng, add=scale)

    def changed(
        self,
        sets: Rows,
        rng: np.random.Generator,
        *,
        drop: ArrayLike = 0.0,
        hop: ArrayLike = 0.0,
        add: float = 0.0,
    ) -> Rows:
        """Drop faults, let others hop to a neighbouring error, and add noise of scale `add`.

        With `add` equal to `drop` times a scale, this is reversible under noise of that scale.
        """
        drops, hops = (np.full(len(sets), chance, np.float64) for chance in (drop, hop))
        fresh = rng.poisson(add * self.total_rate, len(sets))
        return Rows(*self._moves.changed(sets, drops, hops, fresh, seed_from(rng)))

    def walks(self, count: int, size: int, rng: np.random.Generator) -> Rows:
        """Chains of up to `size` faults, in which each shares a detector with the next."""
        if not self.total_rate:
            return Rows.empty(count)
        return Rows(*self._moves.walks(count, size, seed_from(rng))).odd_items()

    def shots(self, sets: Rows) -> tuple[Bits, Bits]:
        """Bit-packed detection events and unpacked observable flips."""
        flips = unpack(self._observables.packed(sets), self.model.num_observables)
        return self._detectors.packed(sets), flips
