"""Rows of indices of any lengths, such as a batch of sets of faults."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r is `items[starts[r] : starts[r + 1]]`. An item may come more than once."""

    starts: NDArray[np.int64]
    items: NDArray[np.int32]

    @classmethod
    def of_sizes(cls, sizes: ArrayLike, items: ArrayLike) -> "Rows":
        starts = np.append(0, np.cumsum(sizes, dtype=np.int64))
        return cls(starts, np.ascontiguousarray(items, np.int32))

    @classmethod
    def of_pairs(cls, owners: np.ndarray, items: np.ndarray, count: int) -> "Rows":
        """`count` rows, with each item in the row of its owner."""
        order = np.argsort(owners, kind="stable")
        return cls.of_sizes(np.bincount(owners, minlength=count), items[order])

    @classmethod
    def of_matrix(cls, matrix: sparse.csr_array) -> "Rows":
        return cls.of_sizes(np.diff(matrix.indptr), matrix.indices)

    @classmethod
    def empty(cls, count: int) -> "Rows":
        return cls.of_sizes(np.zeros(count, np.int64), [])

    @classmethod
    def stacked(cls, parts: Sequence["Rows"]) -> "Rows":
        sizes = np.concatenate([part.sizes for part in parts])
        return cls.of_sizes(sizes, np.concatenate([part.items for part in parts]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, chosen: np.ndarray | slice) -> "Rows":
        if isinstance(chosen, slice) and chosen.step is None:
            first, last, _ = chosen.indices(len(self))
            starts = self.starts[first : max(first, last) + 1]
            return Rows(starts - starts[0], self.items[starts[0] : starts[-1]])
        firsts = self.starts[:-1][chosen]
        sizes = self.starts[1:][chosen] - firsts
        shifts = np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
        return Rows.of_sizes(sizes, self.items[shifts + np.arange(len(shifts))])

    @property
    def sizes(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    @property
    def owners(self) -> NDArray[np.intp]:
        """The row of each item."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def joined(self, other: "Rows") -> "Rows":
        """Each row with the items of the same row of `other`."""
        owners = np.concatenate([self.owners, other.owners])
        return Rows.of_pairs(owners, np.concatenate([self.items, other.items]), len(self))

    def replaced(self, where: NDArray[np.bool_], other: "Rows") -> "Rows":
        """The rows of `other` where the flag is set, and these elsewhere."""
        return Rows.stacked([self, other])[np.arange(len(self)) + len(self) * where]

    def odd_items(self) -> "Rows":
        """Each row as the sorted items that come an odd number of times."""
        pairs = self.owners.astype(np.int64) << 32 | self.items
        keys, counts = np.unique(pairs, return_counts=True)
        keys = keys[counts % 2 == 1]
        return Rows.of_pairs(keys >> 32, keys & 0xFFFFFFFF, len(self))

    def distinct(self) -> "Rows":
        """The first of each group of equal rows."""
        firsts: dict[bytes, int] = {}
        for row, (start, stop) in enumerate(itertools.pairwise(self.starts)):
            firsts.setdefault(self.items[start:stop].tobytes(), row)
        return self[np.fromiter(firsts.values(), np.intp)]

    def shortest(self, count: int = 1) -> "Rows":
        return self[np.argsort(self.sizes, kind="stable")[:count]]
