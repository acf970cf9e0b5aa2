"""A model's `error` instructions, and priors that replace their probabilities shot by shot."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.arrays import as_array
from smd.data.bits import Bits
from smd.graph.edges import COIN_TOSS
from smd.graph.error_model import ErrorModel, take_rows
from smd.graph.problem import Problem, cost_of, incidence, odd_entries, product_mod_2, toggled
from smd.graph.reader import Readable, read

# (shots, instructions). A stored entry replaces that probability, even if it is 0.
Priors: TypeAlias = sparse.csr_array
_Floats = NDArray[np.float64]

# Even an error that is ruled out can be blamed, where nothing else explains a shot.
LEAST_CHANCE = 1e-14
_LEAST_BIAS = 1e-9
# A decoder's tables leave out errors of probability 0, and may merge the ends of likely ones.
_RARE, _LIKELY, _MODEST = 1e-9, 0.25, 0.01


@dataclass(frozen=True, eq=False)
class Instructions:
    """Those of `dem.flattened()`, in order."""

    chances: _Floats
    rows: NDArray[np.intp]  # of `model`, or -1 for one that flips nothing or never happens
    model: ErrorModel  # in which errors of one effect are merged

    @classmethod
    def of(cls, dem: Readable | ErrorModel) -> Self:
        if isinstance(dem, ErrorModel):
            return cls(dem.probabilities, np.arange(dem.num_errors), dem)
        whole = read(dem).whole_errors(with_instructions=True)
        kept = ErrorModel(whole.probabilities, whole.detectors, whole.observables).effective_rows()
        places = np.full(len(whole.probabilities), -1)
        places[kept] = np.arange(len(kept))
        effects = take_rows(whole.detectors, kept), take_rows(whole.observables, kept)
        model = ErrorModel(whole.probabilities[kept], *effects)
        return cls(whole.instruction_probabilities, places[whole.instruction_rows], model)

    @cached_property
    def members(self) -> sparse.csr_array:
        """(instructions, errors of `model`)."""
        known = np.flatnonzero(self.rows >= 0)
        return odd_entries(known, self.rows[known], (len(self.rows), self.model.num_errors))

    def likeliest(self, errors: sparse.csr_array) -> sparse.csr_array:
        """For each row of errors of `model`, the likeliest instructions that add up to it.

        Of those with one effect, the likelier than not have happened, and the least sure gives way.
        """
        count, likely = errors.shape[0], np.flatnonzero(self._is_likely)
        assumed = incidence([likely.tolist()] * count, len(self.rows))
        left = toggled(errors, product_mod_2(assumed, self.members))
        entries = left.data, self._least_sure[left.indices], left.indptr
        return toggled(sparse.csr_array(entries, assumed.shape).sorted_indices(), assumed)

    def checked(self, priors: Any, shots: int) -> Priors:
        """A caller's priors, sparse or dense. They are not changed."""
        given = priors if sparse.issparse(priors) else as_array(priors)
        if given.shape != (shape := (shots, len(self.chances))):
            raise ValueError(
                f"Expected priors of shape {shape}, but got {given.shape}. Give a row for each "
                "shot, and a column for each error instruction of dem.flattened()."
            )
        if given.dtype.kind not in "fiub":
            raise ValueError(f"Priors must be real numbers, but got an array of {given.dtype}.")
        if not sparse.issparse(given):
            columns = np.tile(np.arange(shape[1]), shots)
            given = (given.ravel(), columns, shape[1] * np.arange(shots + 1))
        rows = sparse.csr_array(given, shape=shape, dtype=np.float64)
        rows.check_format(full_check=True)
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        if rows.nnz != getattr(priors, "nnz", rows.nnz) and priors.format in ("coo", "csr", "csc"):
            _refuse_repeats(priors)
        # A NaN anywhere makes both of these NaN.
        if rows.nnz and not 0 <= rows.data.min() <= rows.data.max() <= 1:
            entry = int(np.argmin((rows.data >= 0) & (rows.data <= 1)))
            raise ValueError(
                f"The prior of error {rows.indices[entry]} in shot {row_numbers(rows)[entry]} is "
                f"{rows.data[entry]}. Give a probability from 0 to 1, not a weight or a logarithm."
            )
        return rows

    def folded(self, shots: Bits, priors: Priors) -> tuple[Bits, Priors, Bits | None]:
        """The same shots with no prior over 1/2, and the flips that their predictions then lack.

        An error that is likelier than not is taken to have happened, and its absence is the error.
        """
        is_likely = priors.data > 0.5
        crossed = np.flatnonzero(is_likely != self._is_likely[priors.indices])
        if is_likely.any():
            priors = with_values(priors, np.minimum(priors.data, 1 - priors.data))
        if not len(crossed):
            return shots, priors, None
        changed = odd_entries(row_numbers(priors)[crossed], priors.indices[crossed], priors.shape)
        errors = product_mod_2(changed, self.members)
        rows, fired = product_mod_2(errors, self.model.detectors).nonzero()
        shots = shots.copy()
        np.bitwise_xor.at(shots, (rows, fired >> 3), (1 << (fired & 7)).astype(np.uint8))
        return shots, priors, product_mod_2(errors, self.model.observables).toarray()

    def changes_extremes(self, priors: Priors) -> bool:
        """Whether it takes the decoder of the `moderate` model to follow these priors."""
        return bool(self._is_extreme.any() and self._is_extreme[priors.indices].any())

    def moderate(self, dem: stim.DetectorErrorModel | ErrorModel) -> Any:
        """Their model, with no error that is impossible, certain or nearly a coin toss."""
        rarer = np.where(self._is_frequent, _MODEST, np.maximum(self._folded, _RARE))
        chances = np.where(self._is_likely, 1 - rarer, rarer)
        if isinstance(dem, ErrorModel):
            return replace(dem, probabilities=chances)
        left = iter(chances.tolist())
        head = re.compile(r"^error(\[[^\]]*\])?\([^)]*\)", re.MULTILINE)
        text = head.sub(lambda _: f"error({next(left)!r})", str(dem.flattened()))
        return stim.DetectorErrorModel(text)

    def for_moderate(self, priors: Priors) -> Priors:
        """With entries that give the likely errors their own probability back."""
        likely = np.flatnonzero(self._is_frequent)
        count = priors.shape[0]
        entries = np.tile(self.chances[likely], count), np.tile(likely, count)
        usual = sparse.csr_array((*entries, len(likely) * np.arange(count + 1)), priors.shape)
        return overlaid(usual, priors)

    @cached_property
    def _least_sure(self) -> NDArray[np.intp]:
        """For each error of `model`, its instruction that is nearest to a coin toss."""
        order = np.lexsort((np.abs(self.chances - 0.5), self.rows))
        return order[np.searchsorted(self.rows[order], np.arange(self.model.num_errors))]

    @cached_property
    def _is_likely(self) -> NDArray[np.bool_]:
        return self.chances > 0.5

    @cached_property
    def _folded(self) -> _Floats:
        return np.minimum(self.chances, 1 - self.chances)

    @cached_property
    def _is_extreme(self) -> NDArray[np.bool_]:
        return (self._folded == 0) | self._is_frequent

    @cached_property
    def _is_frequent(self) -> NDArray[np.bool_]:
        """Whether it may be much of a coin toss, by itself or with others on its detectors."""
        model = self.model
        folded = np.minimum(model.probabilities, 1 - model.probabilities)
        is_toss = _chance(model.detectors.T @ _log_bias(folded)) > COIN_TOSS
        meets_toss = np.append(model.detectors @ is_toss.astype(float) > 0, False)[self.rows]
        return self._folded > np.where(meets_toss, _MODEST, _LIKELY)


class Reweigher:
    """From folded priors to the probabilities of some targets, such as merged errors or edges.

    A target happens if an odd number of its instructions do, so their 1 - 2p multiply.
    """

    def __init__(self, chances: _Floats, members: sparse.csr_array) -> None:
        self._members = sparse.csr_array(members, dtype=np.float64)
        self._logs = _log_bias(np.minimum(chances, 1 - chances))
        self._totals = self._members.T @ self._logs

    def chances(self, priors: Priors) -> sparse.csr_array:
        """(shots, targets), with an entry for each that changes."""
        changes = _log_bias(priors.data) - self._logs[priors.indices]
        sums = with_values(priors, changes) @ self._members
        sums.data = _chance(sums.data + self._totals[sums.indices])
        return sums

    def all_chances(self, priors: Priors) -> _Floats:
        """(shots, targets), for a few targets."""
        changed = self.chances(priors).tocoo()
        chances = np.tile(np.expm1(self._totals) / -2, (priors.shape[0], 1))
        chances[changed.row, changed.col] = changed.data
        return np.abs(chances)


class Repricer(Reweigher):
    """For the errors of a problem."""

    def __init__(self, instructions: Instructions, problem: Problem) -> None:
        super().__init__(instructions.chances, instructions.members[:, problem.kept])
        self._problem, model = problem, problem.model
        unseen = np.flatnonzero(np.diff(model.detectors.indptr) == 0)
        self._unseen = Reweigher(instructions.chances, instructions.members[:, unseen])
        self._unseen_flips = sparse.csc_array(model.observables[unseen])

    def unseen_flip_costs(self, priors: Priors) -> _Floats:
        """(shots, observables), as `Problem.unseen_flip_costs`."""
        cheapest = np.tile(self._problem.unseen_flip_costs(), (priors.shape[0], 1))
        if self._unseen_flips.nnz:
            costs, flips = cost_of(self._unseen.all_chances(priors)), self._unseen_flips
            for observable, errors in enumerate(np.split(flips.indices, flips.indptr[1:-1])):
                cheapest[:, observable] = costs[:, errors].min(axis=1, initial=np.inf)
        return cheapest

    def costs(self, priors: Priors) -> sparse.csr_array:
        chances = self.chances(priors)
        chances.data = cost_of(chances.data)
        return chances


def with_values(rows: sparse.csr_array, values: _Floats) -> sparse.csr_array:
    return sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)


def row_numbers(rows: sparse.csr_array) -> NDArray[np.intp]:
    return np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))


def overlaid(under: Priors, over: Priors) -> Priors:
    """The entries of both, and of `over` where both have one."""
    if not under.nnz or not over.nnz:
        return over if over.nnz else under
    # Sums of sparse arrays drop zeros, so they carry the entries' numbers in place of their values.
    first = with_values(under, np.arange(1.0, under.nnz + 1))
    both = first.maximum(with_values(over, np.arange(1.0, over.nnz + 1) + under.nnz))
    return with_values(both, np.append(under.data, over.data)[both.data.astype(np.intp) - 1])


def _log_bias(chances: _Floats) -> _Floats:
    return np.log1p(np.maximum(-2 * chances, _LEAST_BIAS - 1))


def _chance(log_bias: _Floats) -> _Floats:
    return np.maximum(np.expm1(log_bias) / -2, LEAST_CHANCE)


def _refuse_repeats(priors: Any) -> None:
    entries = priors.tocoo()
    places = np.stack([entries.row, entries.col], axis=1)
    distinct, counts = np.unique(places, axis=0, return_counts=True)
    shot, error = distinct[counts.argmax()]
    raise ValueError(f"Error {error} has {counts.max()} priors in shot {shot}. Give it one.")
