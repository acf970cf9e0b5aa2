"""A detector error model fitted to shots, and checked on held-out ones."""

import math
import sys
import warnings
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, overload

import numpy as np
import stim
from numpy.typing import ArrayLike
from scipy import sparse

from smd.arrays import as_array
from smd.data.bits import Bits, as_packed_shots, pack, unpack
from smd.data.measurements import Converter
from smd.fitting.corrections import fit_to_corrections, starves_errors
from smd.fitting.cumulants import Cumulants, SmallSets, chance_of
from smd.fitting.histories import Floats, Histories
from smd.fitting.inversions import Inversions, find_inversions
from smd.fitting.levels import COIN_TOSS, fit_levels
from smd.fitting.misfit import Misfit, misfits
from smd.fitting.pairs import Pair, distant_share, unexplained_pairs
from smd.fitting.rates import Rates
from smd.fitting.report import FitReport
from smd.fitting.sharing import Places, shared_factors
from smd.fitting.shrinking import DECODER, Comparison, compare
from smd.fitting.solver import Solver
from smd.fitting.start import starting_model

MIN_SHOTS = 100
_HELD_OUT = slice(4, None, 5)
# Bad qubits that err together can take a detector somewhat past a half.
_MOST_FIRING = 0.65
_MOST_DISTANT = 0.05
_BELONG = "Check that the shots are those of this circuit, with their bits in its order."


@overload
def fit_error_model(
    source: stim.Circuit | stim.DetectorErrorModel,
    shots: ArrayLike | None = None,
    *,
    flips: ArrayLike | None = None,
    measurements: ArrayLike | None = None,
    sweep_bits: ArrayLike | None = None,
    bit_packed_shots: bool = False,
    return_report: Literal[False] = False,
) -> stim.DetectorErrorModel: ...


@overload
def fit_error_model(
    source: stim.Circuit | stim.DetectorErrorModel,
    shots: ArrayLike | None = None,
    *,
    flips: ArrayLike | None = None,
    measurements: ArrayLike | None = None,
    sweep_bits: ArrayLike | None = None,
    bit_packed_shots: bool = False,
    return_report: Literal[True],
) -> tuple[stim.DetectorErrorModel, FitReport]: ...


def fit_error_model(
    source: stim.Circuit | stim.DetectorErrorModel,
    shots: ArrayLike | None = None,
    *,
    flips: ArrayLike | None = None,
    measurements: ArrayLike | None = None,
    sweep_bits: ArrayLike | None = None,
    bit_packed_shots: bool = False,
    return_report: bool = False,
) -> stim.DetectorErrorModel | tuple[stim.DetectorErrorModel, FitReport]:
    """Fit the probabilities of a detector error model to a device's shots.

    The noise level may differ from shot to shot, and a few qubits may read inverted. Where no
    independent errors explain the shots, as with leakage, it warns, and fits the rates that
    decoding needs. With `flips` or `measurements` the cascade decodes held-out shots, and a fit
    that does worse than its start is moved back toward that.

    Args:
        source: A circuit, with or without noise, or an error model.
        shots: (shots, detectors) detection events.
        flips: (shots, observables) true observable flips of `shots`.
        measurements: (shots, measurements) raw readings of a circuit, instead of those two.
        sweep_bits: (shots, sweep bits), with the `measurements` of a circuit that has any.
        bit_packed_shots: Whether the rows of these arrays are bit-packed, as in stim.
        return_report: Also return a `FitReport`. Otherwise it is printed to stderr, if the noise
            level varies or any shots were decoded.

    Returns:
        The error mechanisms of `source`, unrolled, at the probabilities that the shots show, for
        the noise level at which detection events typically occur. With `return_report`, that and
        the report.

    Examples:
        >>> import smd
        >>> device = smd.memory_circuit(distance=3, rounds=5, p=0.003)
        >>> shots = device.compile_detector_sampler(seed=0).sample(2000)
        >>> smd.fit_error_model(device.without_noise(), shots).num_detectors
        40
    """
    start = starting_model(source)
    if (shots is None) == (measurements is None):
        raise ValueError("Give either shots (detection events) or measurements.")
    labels: Bits | None
    if measurements is not None:
        if not isinstance(source, stim.Circuit):
            raise ValueError("An error model knows no measurements. Give the circuit instead.")
        if flips is not None:
            raise ValueError("flips go with shots. Measurements give their own.")
        converter = Converter(source)
        events, labels = converter.convert(measurements, sweep_bits, bit_packed=bit_packed_shots)
    elif sweep_bits is not None:
        raise ValueError("sweep_bits go with measurements. Detection events need none.")
    else:
        assert shots is not None
        events = as_packed_shots(shots, start.num_detectors, bit_packed=bit_packed_shots)
        labels = None if flips is None else _labels(flips, start.num_observables, bit_packed_shots)
    fit = Fit(start, events, labels, source=source)
    fit.warn()
    if return_report:
        return fit.dem, fit.report()
    fit.print_report()
    return fit.dem


def _labels(flips: ArrayLike, count: int, bit_packed: bool) -> Bits:
    rows = as_array(flips)
    try:
        packed = as_packed_shots(
            rows[:, None] if rows.ndim == 1 else rows, count, bit_packed=bit_packed
        )
    except ValueError:
        raise ValueError(
            f"Give flips as 0s and 1s of shape (shots, {count}), bit-packed if the shots are, not "
            f"as this {rows.dtype} array of shape {rows.shape}."
        ) from None
    return unpack(packed, count)


class Fit:
    """`start` fitted to bit-packed detection events, and checked against any unpacked `flips`.

    A circuit as the `source` of the start lets it name qubits.
    `besides` are shots of some other noise alone. The fit is then of what that noise leaves.
    """

    def __init__(
        self,
        start: stim.DetectorErrorModel,
        events: Bits,
        flips: Bits | None = None,
        *,
        source: stim.Circuit | stim.DetectorErrorModel | None = None,
        besides: Bits | None = None,
    ) -> None:
        _check_counts(events, flips)
        self._read(start, events)
        self._inversions = Inversions(start)
        inverted = self._histories.firing_rates.max() > 0.5 + 3 / math.sqrt(len(events))
        if inverted:
            self._inversions = find_inversions(
                start,
                source if isinstance(source, stim.Circuit) else None,
                self._histories.firing_rates,
                Places.of(start, self._rates.errors).sites.max() + 1,
            )
            self._read(self._inversions.start, events)
        rates = self._rates
        _check_firing_rates(self._histories, rates.errors, rates.strengths)
        self._places, self._sets = Places.of(start, rates.errors), SmallSets(rates.errors)
        self._levels = fit_levels(rates.errors, self._histories, self._places.sites)
        # A simulated copy has drift of its own, about the mean.
        self._level = self._levels.typical(self._histories.firing_rates) if besides is None else 1.0
        self._misfits: list[Misfit] = []
        self._comparison: Comparison | None = None

        signs = self._sets.signs(self._histories)
        if besides is not None:  # Under XOR, the mean signs of independent parities multiply.
            others = self._sets.signs(Histories(besides, start.num_detectors))
            signs /= np.maximum(others, 3 / math.sqrt(len(besides)))
        cumulants = Cumulants(self._sets, signs, len(events), self._levels)
        factors = shared_factors(rates.errors, rates.strengths, self._places)
        solver = Solver(rates.strengths, cumulants.total_ratio(rates.strengths), factors)
        self._start, self._from_corrections = solver.start, False
        if besides is not None:
            self._strengths = solver.fit(cumulants)
            self.dem = self._model(self._strengths, 1)
            return
        checked = self._fit_the_others(solver, signs)
        self._strengths = kept = solver.refit(cumulants)
        if inverted:
            self._check_order()
        if starves_errors(kept, self._start) and not self._explains():
            self._from_corrections, halfway = True, np.sqrt(checked * self._start)
            shots = np.delete(events, _HELD_OUT, axis=0)
            checked = kept = fit_to_corrections(rates, halfway, self._level, factors, shots)
        if flips is not None and flips.shape[1]:
            held_out = events[_HELD_OUT], flips[_HELD_OUT]
            self._comparison = compare(partial(self._model, checked), *held_out, self._explains())
        self.dem = self._model(kept, self._comparison.kept if self._comparison else 1)

    def _read(self, start: stim.DetectorErrorModel, events: Bits) -> None:
        self._rates = Rates(start)
        self._events = events ^ pack(self._rates.assumed_detectors)
        self._histories = Histories(self._events, start.num_detectors)

    def _fit_the_others(self, solver: Solver, signs: Floats) -> Floats:
        """The strengths in all but the held-out shots. It notes where those disagree."""
        count = self._histories.num_shots
        held = Histories(self._events[_HELD_OUT], len(self._places.sites))
        held_signs, others = self._sets.signs(held), count - held.num_shots
        other_signs = (count * signs - held.num_shots * held_signs) / others
        strengths = solver.fit(Cumulants(self._sets, other_signs, others, self._levels))
        modelled = self._levels.signs(self._sets.odd_strengths(strengths))
        self._misfits = misfits(self._sets, held_signs, modelled, held.num_shots)
        return strengths

    def _check_order(self) -> None:
        """An inverted reading passes for one of another qubit, in any order of the bits."""
        sites = self._places.sites
        if distant_share(self.pairs, self._rates.errors, self._histories, sites) > _MOST_DISTANT:
            raise ValueError(
                "Some detectors fire in most shots, and many fire together with distant ones "
                f"rather than with their neighbours. {_BELONG}"
            )

    def _explains(self) -> bool:
        return not (self._misfits or self.pairs)

    def _model(self, strengths: Floats, share: float) -> stim.DetectorErrorModel:
        return self._rates.rescaled(self._level * strengths**share * self._start ** (1 - share))

    @cached_property
    def pairs(self) -> list[Pair]:
        """Those that fire together far more often than the fit allows."""
        return unexplained_pairs(
            self._rates.errors, self._strengths, self._levels, self._histories, self._places.rounds
        )

    def report(self) -> FitReport:
        levels = self._levels.of_shots(self._events, self._histories.firing_rates)
        report = FitReport(
            self._levels.spread,
            levels,
            self._level,
            from_corrections=self._from_corrections,
            inverted_qubits=self._inversions.qubits,
        )
        if (found := self._comparison) is None:
            return report
        return replace(
            report,
            held_out=found.shots,
            decoder=DECODER,
            logical_errors=found.errors,
            kept=found.kept,
        )

    def print_report(self) -> None:
        if self._comparison or self._from_corrections or not self._levels.is_steady:
            print(self.report(), file=sys.stderr, flush=True)

    def warn(self, pairs_are: str = "`smd fit --pairs FILE` lists them.") -> None:
        if self._inversions.errors:
            warnings.warn(f"{self._inversions} The model allows for that.", stacklevel=3)
        if self.pairs:
            first, second, together, expected, _ = self.pairs[0]
            warnings.warn(
                f"Pairs of detectors that fire together far more than the fitted model allows: "
                f"{len(self.pairs):,}. The clearest is D{first} D{second}, in {together:,} shots "
                f"where {expected:,.1f} are expected. A noise level that differs by shot does not "
                f"explain that. Suspect leakage, bursts or cross-talk. {pairs_are}",
                stacklevel=3,
            )
        if self._misfits:
            detectors, together, expected = self._misfits[0]
            advice = "" if self._comparison else " Give observable flips, to check it by decoding."
            warnings.warn(
                f"The fit explains held-out shots badly, at {len(self._misfits):,} sets of "
                f"detectors. The clearest is {' '.join(f'D{one}' for one in detectors)}, which "
                f"fires in {together:,} of them where {expected:,.1f} are expected. The start may "
                f"lack errors that the device has.{advice}",
                stacklevel=3,
            )


def _check_counts(events: Bits, flips: Bits | None) -> None:
    if len(events) < MIN_SHOTS:
        raise ValueError(
            f"A fit needs at least {MIN_SHOTS} shots, but got {len(events)}. Give some thousands."
        )
    if flips is not None and len(flips) != len(events):
        raise ValueError(
            f"There are {len(events):,} shots, and flips for {len(flips):,}. "
            "Give the flips of the same shots."
        )


def _check_firing_rates(histories: Histories, errors: sparse.csr_array, strengths: Floats) -> None:
    seen = histories.firing_rates
    allowed = chance_of(errors.T @ strengths)
    margin = 3 / math.sqrt(histories.num_shots)
    random = (seen > COIN_TOSS) & (allowed < COIN_TOSS)
    if not seen.any():
        raise ValueError("No detector fires in these shots, so there is no noise to fit.")
    if seen.max() > max(_MOST_FIRING, 0.5 + margin):
        raise ValueError(
            f"D{seen.argmax()} disagrees with the model in {seen.max():.0%} of shots, "
            f"which is more than noise can do, or a few inverted qubits. {_BELONG}"
        )
    if random.mean() > 0.5:
        raise ValueError(f"Most detectors fire in about half of the shots. {_BELONG}")
    for odd, message in (
        (random, "fire in about half of the shots. Check their qubits, and any sweep bits"),
        (
            (seen > 0) & (allowed == 0),
            "fire, but no error of the model fires them, so decoders will refuse those shots. "
            "Fit from circuit.without_noise(), which has a fault at every operation",
        ),
    ):
        if odd.any():
            names = " ".join(f"D{index}" for index in np.flatnonzero(odd)[:6])
            more = f" and {odd.sum() - 6:,} more" if odd.sum() > 6 else ""
            warnings.warn(f"The detectors {names}{more} {message}.", stacklevel=4)
