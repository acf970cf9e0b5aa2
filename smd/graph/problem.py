"""An error model as a minimum-cost problem, with its awkward errors settled once.

An error likelier than not is taken to have happened, and its absence becomes the error. Then no
cost is negative, and errors that are certain or that no detector sees can be left out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smd.codes import gf2
from smd.data.bits import Bits, pack, unpack
from smd.graph._reader import number_rows
from smd.graph.error_model import ErrorModel, take_rows
from smd.graph.reader import Readable

_BITS_PER_CHECK = 1 << 22


@dataclass(frozen=True)
class Problem:
    """Find the cheapest set of errors that fires the detectors of `syndromes(shots)`.

    Every error here fires a detector and has a finite cost, log((1 - p) / p), of zero or more.
    The prediction is the XOR of the chosen errors' observables and `assumed_observables`.
    """

    model: ErrorModel
    kept: NDArray[np.intp]  # each error's row in `model`
    costs: NDArray[np.float64]
    detectors: sparse.csr_array  # (errors, detectors), uint8
    observables: sparse.csr_array  # (errors, observables), uint8
    assumed: NDArray[np.intp]  # the rows of `model` that are taken to have happened
    assumed_detectors: Bits  # bit-packed
    assumed_observables: Bits  # (observables,)
    conserved: sparse.csr_array  # each row: detectors of which every error fires an even number

    @classmethod
    def from_dem(cls, dem: Readable) -> "Problem":
        return cls.from_model(ErrorModel.from_dem(dem))

    @classmethod
    def from_model(cls, model: ErrorModel) -> "Problem":
        assumed = np.flatnonzero(model.probabilities > 0.5)
        chances = np.minimum(model.probabilities, 1 - model.probabilities)
        kept = np.flatnonzero((chances > 0) & (np.diff(model.detectors.indptr) > 0))
        detectors = take_rows(model.detectors, kept)
        return cls(
            model=model,
            kept=kept,
            costs=cost_of(chances[kept]),
            detectors=detectors,
            observables=take_rows(model.observables, kept),
            assumed=assumed,
            assumed_detectors=pack(xor_rows(model.detectors, assumed)),
            assumed_observables=xor_rows(model.observables, assumed),
            conserved=conserved_parities(detectors),
        )

    @property
    def probabilities(self) -> NDArray[np.float64]:
        chances = self.model.probabilities[self.kept]
        return np.minimum(chances, 1 - chances)

    @property
    def parities(self) -> "Parities":
        return Parities(self.assumed_detectors, self.conserved)

    def syndromes(self, shots: Bits) -> Bits:
        """What is left to explain in bit-packed shots. Raises ValueError if nothing can."""
        return self.parities.syndromes(shots)

    @cached_property
    def mean_defects(self) -> float:
        """In a shot, if no two errors hide each other."""
        return float(self.probabilities @ np.diff(self.detectors.indptr))

    def sample(
        self, count: int, random: np.random.Generator, scale: float = 1.0
    ) -> tuple[Bits, Bits]:
        """Bit-packed shots and their flips, at about `scale` times the rates.

        Unlike stim's, they are the same on every machine.
        """
        total = len(self.costs)
        errors = np.repeat(np.arange(total), random.poisson(count * scale * self.probabilities))
        drawn = odd_entries(random.integers(count, size=len(errors)), errors, (count, total))
        shots = pack(product_mod_2(drawn, self.detectors).toarray()) ^ self.assumed_detectors
        return shots, product_mod_2(drawn, self.observables).toarray() ^ self.assumed_observables

    def unseen_flip_costs(self) -> NDArray[np.float64]:
        """For each observable, the cheapest error that flips it and fires nothing."""
        unseen = np.flatnonzero(np.diff(self.model.detectors.indptr) == 0)
        costs = cost_of(self.model.probabilities[unseen])
        rows, observables = self.model.observables[unseen].nonzero()
        cheapest = np.full(self.observables.shape[1], np.inf)
        np.minimum.at(cheapest, observables, costs[rows])
        return cheapest


@dataclass(frozen=True)
class Parities:
    """What it takes for some errors to explain a shot. The fields are those of Problem."""

    assumed_detectors: Bits
    conserved: sparse.csr_array

    def syndromes(self, shots: Bits) -> Bits:
        """What is left to explain in bit-packed shots. Raises ValueError if nothing can."""
        syndromes = shots ^ self.assumed_detectors if self.assumed_detectors.any() else shots
        members = self.conserved.indices
        if len(members):
            step = max(1, _BITS_PER_CHECK // len(members))
            for first in range(0, len(shots), step):
                fired = syndromes[first : first + step, members >> 3] >> (members & 7).astype("u1")
                odd = np.bitwise_xor.reduceat(fired, self.conserved.indptr[:-1], axis=1) & 1
                if odd.any():
                    shot, parity = np.argwhere(odd)[0]
                    raise ValueError(self.complaint(f"shot {first + shot}", parity))
        return syndromes

    def complaint(self, shot: str, parity: int) -> str:
        members = self.conserved[[parity]].indices
        names = " ".join(f"D{member}" for member in members[:6]) + " ..." * (len(members) > 6)
        return (
            f"No set of errors explains {shot}: the model fixes the parity of {names}, "
            "and the shot breaks it. Pass the model of these shots."
        )


def cost_of(chances: NDArray[np.float64]) -> NDArray[np.float64]:
    """The cost of going against the odds: |log((1 - p) / p)|."""
    with np.errstate(divide="ignore"):
        return np.abs(np.log1p(-chances) - np.log(chances))


def odd_chance(members: sparse.sparray, chances: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each row, the chance that an odd number of its independent members happen."""
    with np.errstate(divide="ignore"):
        return -np.expm1(members @ np.log1p(-2 * chances)) / 2


def likeliest_of_parallel(
    chances: NDArray[np.float64], detectors: sparse.csr_array, observables: sparse.csr_array
) -> NDArray[np.intp]:
    """The errors left when, of the effects on the same detectors, only the likeliest stays."""
    fired, effects = _effects(detectors, observables)
    places = fired[_first_members(effects)]
    ranked = np.lexsort((-_odd_chance_by_group(effects, chances), places))
    winners = ranked[_first_members(places[ranked])]
    return np.flatnonzero(winners[fired] == effects)


def rows_with_effects(
    problem: Problem, detectors: sparse.csr_array, observables: sparse.csr_array
) -> NDArray[np.int32]:
    """For each effect, its row in a problem whose errors all differ, or -1."""
    count = len(problem.costs)
    both = (
        sparse.vstack(pair, format="csr")
        for pair in ((problem.detectors, detectors), (problem.observables, observables))
    )
    rows = _effects(*both)[1][count:]
    return np.where(rows < count, rows, -1)


def _effects(
    detectors: sparse.csr_array, observables: sparse.csr_array
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Numbers, rising by first use, for the errors' detectors and for their whole effects."""
    fired = number_rows(detectors, np.zeros(detectors.shape[0], np.int32))
    all_differ = len(fired) == 0 or fired[-1] == len(fired) - 1
    return fired, fired if all_differ else number_rows(observables, fired)


def _first_members(groups: NDArray[np.int32]) -> NDArray[np.intp]:
    """Where each group first comes, for groups that are numbered in that order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))


def _odd_chance_by_group(
    groups: NDArray[np.int32], chances: NDArray[np.float64]
) -> NDArray[np.float64]:
    with np.errstate(divide="ignore"):
        return -np.expm1(np.bincount(groups, np.log1p(-2 * chances))) / 2


def xor_rows(matrix: sparse.csr_array, rows: NDArray[np.integer]) -> Bits:
    counts = np.bincount(matrix[rows].indices, minlength=matrix.shape[1])
    return (counts & 1).astype(np.uint8)


def row_hashes(matrix: sparse.csr_array, of_columns: NDArray[np.int64]) -> NDArray[np.int64]:
    """The XOR of `of_columns` over each row's entries. It is linear in the rows, mod 2."""
    running = np.bitwise_xor.accumulate(np.append(0, of_columns[matrix.indices]))
    return running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]]


def conserved_parities(errors: sparse.csr_array) -> sparse.csr_array:
    """A basis of the sets of detectors that every error meets an even number of times.

    Some set of errors explains a shot exactly when the shot meets each of them evenly too.
    """
    groups = sparse.eye_array(errors.shape[1], dtype=np.uint8, format="csr")
    # Errors on one or two detectors settle nearly everything, and need no elimination.
    while (merge := _merge_by_small_errors(errors)) is not None:
        groups, errors = groups @ merge, product_mod_2(errors, merge)
    return product_mod_2(_null_space(errors), groups.T.tocsr())


def product_mod_2(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    product = sparse.csr_array(left @ right)  # uint8 sums wrap, which keeps their parity
    product.data &= 1
    product.eliminate_zeros()
    product.sort_indices()
    return product


def toggled(one: sparse.csr_array, other: sparse.csr_array) -> sparse.csr_array:
    """The sum over GF(2)."""
    return sparse.csr_array(one != other, dtype=np.uint8)


def odd_entries(
    rows: NDArray[np.integer], columns: NDArray[np.integer], shape: tuple[int, int]
) -> sparse.csr_array:
    """A one at each place that is listed an odd number of times."""
    matrix = sparse.csr_array((np.ones(len(rows), np.uint8), (rows, columns)), shape=shape)
    matrix.data &= 1
    matrix.eliminate_zeros()
    return matrix


def sparse_shots(packed: Bits, width: int) -> sparse.csr_array:
    rows, places = np.nonzero(packed)
    entries, bits = np.nonzero(unpack(packed[rows, places, None], 8))
    return odd_entries(rows[entries], 8 * places[entries] + bits, (len(packed), width))


def _merge_by_small_errors(errors: sparse.csr_array) -> sparse.csr_array | None:
    """Map columns to the groups that pairs tie together, less those tied to the boundary."""
    boundary = errors.shape[1]
    sizes = np.diff(errors.indptr)
    small = np.flatnonzero((sizes == 1) | (sizes == 2))
    if not len(small):
        return None
    first = errors.indices[errors.indptr[small]]
    second = np.where(sizes[small] == 2, errors.indices[errors.indptr[small + 1] - 1], boundary)
    links = sparse.coo_array((np.ones(len(small)), (first, second)), shape=(boundary + 1,) * 2)
    count, labels = connected_components(links, directed=False)
    free = np.flatnonzero(labels != labels[boundary])
    group = labels[free] - (labels[free] > labels[boundary])
    ones = np.ones(len(free), dtype=np.uint8)
    return sparse.csr_array((ones, (free, group)), shape=(boundary, count - 1))


def _null_space(errors: sparse.csr_array) -> sparse.csr_array:
    columns = sparse.csr_array(errors[np.flatnonzero(np.diff(errors.indptr))].T)
    # A column that no error is left on is a parity by itself, and there may be millions.
    is_met = np.diff(columns.indptr) > 0
    met, rows = np.flatnonzero(is_met), np.flatnonzero(~is_met)[:, None].tolist()
    basis = gf2.kernel([gf2.to_int(column) for column in gf2.supports(columns[met])])
    rows += [met[list(gf2.to_support(members))].tolist() for members in basis]
    return incidence(rows, errors.shape[1])


def incidence(rows: list[list[int]], width: int) -> sparse.csr_array:
    """The uint8 matrix with ones at the listed columns of each row."""
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    columns = np.array([column for row in rows for column in row], dtype=np.int32)
    ones = np.ones(len(columns), dtype=np.uint8)
    return sparse.csr_array((ones, columns, starts), shape=(len(rows), width))
