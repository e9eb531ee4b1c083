"""The stages of a lattice's fit: a rough one of the short times, and then one of all times."""

import math

import attrs
import numpy as np

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._frames import (
    LARGE_ROTATION,
    Frames,
    PulseRotations,
    closure,
    is_real,
    is_transverse,
)
from cirq_hamtest.learners.lattice._model import LatticeModel
from cirq_hamtest.learners.lattice._priors import preparation_prior
from cirq_hamtest.models._decay import BLOCH_RATES
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import PREPARATION, ROTATIONS
from cirq_hamtest.models.propagators.series._propagator import is_within_reach
from cirq_hamtest.paulis._local import LocalPaulis

# The series' cut, as a share of one circuit's shot noise, and its range. Many strings are dropped,
# so their sum is what must stay small: `truncation_errors` measures it in every run.
_CUT, _CUTS = 0.0015, (1e-7, 1e-4)
# The first fit only gives a start. Its times are too alike to show an offset.
_FIRST_CUT, _HELD_OFFSET = 1e-3, 1e-9
# A start keeps the terms that are so many standard errors from 0, and every term this large.
_SEEN, _NEVER_NOISE = 3, 0.2
# A term with more X and Y than this turns into too many others to fit them all.
_MOST_TRANSVERSE = 4
# What the linear step neglects may be this share of the least standard error.
_NEGLIGIBLE = 0.5
# Rotations that the opening missed are small. Each end is then taken to turn by no more than about
# so many times the largest total.
_MOST_SHIFT = 2
# Each takes away most of what the linear step has left of the bias from detuning.
_DETUNING_STEPS = 2
# Below this exponent of dephasing, that bias is less than 1% of a term.
_SLIGHT_DEPHASING = 0.03
# H counts as real if its other terms have no more than this share of those with X or Y, in l2.
_NEARLY_REAL = 0.25


def first_fit(
    terms: LocalPaulis, table: CountsTable, offset: float, phases: np.ndarray | None
) -> LatticeFit:
    """A rough one from the short times alone, which are taken to act for `offset` more.

    Args:
        phases: A start for each qubit's total rotation. If None, no rotation is fitted, nor is
            preparation error.
    """
    times = np.where(table.settings.times > 0, table.settings.times + offset, 0)
    table = CountsTable(attrs.evolve(table.settings, times=times), table.counts)
    if phases is None:
        return LatticeFit.of(LatticeModel.of(terms, _FIRST_CUT, _HELD_OFFSET), table, {})
    model = LatticeModel.of(terms, _FIRST_CUT, _HELD_OFFSET, has_spam=True)
    start = {
        ROTATIONS: PulseRotations(phases, np.zeros(len(phases))).packed,
        PREPARATION: preparation_prior(table).means,
    }
    rough = LatticeFit.of(model, table, start)
    is_doubtful = rough.goodness.is_poor or rough.has_rotations
    is_simple = is_transverse(terms).sum(axis=1).max() <= _MOST_TRANSVERSE
    if is_doubtful and is_simple and model.is_pinned.any():
        return _in_the_frame_of_the_support(rough, start)
    return rough


def _in_the_frame_of_the_support(rough: LatticeFit, start: Values) -> LatticeFit:
    """Shifts have many local optima. So it fits all that they could make of the terms, first."""
    terms = rough.model.terms
    closed = closure(terms)
    model = LatticeModel.of(closed, _FIRST_CUT, _HELD_OFFSET, has_spam=True)
    wider = LatticeFit.of(model, rough.table, start)
    if not wider.has_rotations:
        return rough
    frames, values = Frames(closed), wider.anchor.values
    values = frames.shifted(values, frames.best_shifts(values[TERMS], closed.is_among(terms)))
    start = {**values, TERMS: values[TERMS][: len(terms)]}
    return LatticeFit.of(attrs.evolve(rough.model, fits_shifts=True), rough.table, start)


def start_from(first: LatticeFit, offset: float) -> Values:
    """For the fit of all times. Terms that may be noise are 0, which keeps the series short."""
    values = first.anchor.values
    is_seen = np.abs(values[TERMS]) > np.minimum(_SEEN * first.fit.standard_errors(), _NEVER_NOISE)
    start = {name: group for name, group in values.items() if name not in BLOCH_RATES}
    return {**start, TERMS: np.where(is_seen, values[TERMS], 0), OFFSET: np.array([offset])}


def fit_lattice(terms: LocalPaulis, table: CountsTable, start: Values, reach: float) -> LatticeFit:
    """Fits all times from a start near the truth, with a time offset of up to `reach`.

    The model has rotations and preparation error if the start has them.
    """
    cut = float(np.clip(_CUT / math.sqrt(np.median(table.row_shots)), *_CUTS))
    model = LatticeModel.of(terms, cut, reach, has_spam=ROTATIONS in start)
    longest = table.settings.times.max() + start[OFFSET][0]
    while not is_within_reach(terms, start[TERMS], longest):
        start = {**start, TERMS: 0.9 * start[TERMS]}
    if not model.has_spam:
        steady = LatticeFit.of(model, table, start)
        detuned = attrs.evolve(steady, fits_detuning=True)
        return detuned if detuned.hints_at_detuning else steady
    model = attrs.evolve(model, fits_shifts=bool(PulseRotations.of(start).shifts.any()))
    estimate = LatticeFit.of(model, table, start, fits_detuning=True)
    estimate = _in_the_conventional_frame(_with_shifts_if_rotated(estimate))
    return _at_its_detuning(_at_its_preparation_error(estimate))


def _refitted(estimate: LatticeFit, start: Values, fits_shifts: bool) -> LatticeFit:
    model = attrs.evolve(estimate.model, fits_shifts=fits_shifts)
    return LatticeFit.of(model, estimate.table, start, fits_detuning=True)


def _with_shifts_if_rotated(estimate: LatticeFit) -> LatticeFit:
    """A pulse with no total rotation is exp(-iHt) for some H, and that is the one to report."""
    model, start = estimate.model, estimate.next_start
    if model.fits_shifts and not estimate.has_rotations:
        unshifted = Frames(model.terms).shifted(start, -PulseRotations.of(start).shifts)
        return _refitted(estimate, unshifted, fits_shifts=False)
    if model.fits_shifts or not (estimate.has_rotations and model.is_pinned.any()):
        return estimate
    # A large stray can fake a small rotation, and large shifts could then turn it into the support.
    shifted = _refitted(estimate, start, fits_shifts=True)
    rotations, size = PulseRotations.of(shifted.values), model.terms.num_qubits
    least = np.abs(rotations.shifts) - shifted.error_bars(_SEEN, ROTATIONS)[size:]
    is_plausible = least.max() <= _MOST_SHIFT * rotations.largest
    return shifted if shifted.has_rotations and is_plausible else estimate


def _in_the_conventional_frame(estimate: LatticeFit) -> LatticeFit:
    """Where the counts leave the frame open, H is made real if it can be, and positive."""
    if not estimate.has_rotations:
        return estimate
    terms = estimate.model.terms
    values: Values = {**estimate.next_start, TERMS: estimate.values[TERMS]}
    frames, start = Frames(terms), values
    if not estimate.model.is_pinned.any() and not estimate.is_real:
        turned = frames.shifted(values, frames.best_shifts(values[TERMS], is_real(terms)))
        if _is_nearly_real(terms, turned[TERMS], estimate.fit.standard_errors()):
            start = turned
    if PulseRotations.of(values).largest > LARGE_ROTATION:
        flipped = frames.shifted(start, frames.positive_shifts(start[TERMS]))
        if np.any(np.abs(flipped[TERMS] - start[TERMS]) / 2 > estimate.error_bars(_SEEN)):
            start = flipped
    return estimate if start is values else _refitted(estimate, start, fits_shifts=True)


def _is_nearly_real(terms: LocalPaulis, coefficients: np.ndarray, errors: np.ndarray) -> bool:
    squares = coefficients**2 - errors**2
    whole = squares[is_transverse(terms).any(axis=1)].sum()
    return bool(squares[~is_real(terms)].sum() <= _NEARLY_REAL**2 * whole)


def _at_its_preparation_error(estimate: LatticeFit) -> LatticeFit:
    """A step p of it scales a coupling by 1 / (1 - 2p), of which the linear step misses 4 p^2."""
    start, terms = estimate.next_start, estimate.model.terms
    step = np.abs(start[PREPARATION] - estimate.anchor.values[PREPARATION]).max()
    missed = 4 * step**2 * np.abs(start[TERMS]) * (terms.weights - 1)
    is_negligible = np.all(missed <= _NEGLIGIBLE * estimate.fit.standard_errors())
    return estimate if is_negligible else _refitted(estimate, start, estimate.model.fits_shifts)


def _at_its_detuning(estimate: LatticeFit) -> LatticeFit:
    """Corrects the linear step, if detuning makes it long. A misfit is left as it is."""
    longest = estimate.table.settings.times.max()
    exponent = 2 * estimate.values[DETUNING_VARIANCE].mean() * longest**2
    is_long = estimate.hints_at_detuning or exponent > _SLIGHT_DEPHASING
    if not (is_long and estimate.fit.is_converged):
        return estimate
    for _ in range(_DETUNING_STEPS):
        corrected = estimate.with_nonlinear_means()
        if not corrected.fit.is_converged:
            break
        estimate = corrected
    return estimate
