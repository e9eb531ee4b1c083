"""Fits a finished run's counts afresh, in case a large stray led its fit astray.

By the long time such a term has turned the qubits far. A fit without it bends its decay rates,
time offset and terms to mimic that, and its residuals point to the wrong candidates. At the short
time the term's effect is still linear, so the search for it starts there.
"""

import numpy as np

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.diagnostics._diagnosis import FALSE_CAUSE, SIGNIFICANT
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._stages import fit_lattice, start_from
from cirq_hamtest.learners.lattice._strays import fitted_strays, searched
from cirq_hamtest.learners.lattice._times import LatticeTimes
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import ROTATIONS
from cirq_hamtest.paulis._local import LocalPaulis

# The chance of a false stray in a start. The fit of all times returns such a one to 0.
_FALSE_START = 0.5
# About the standard errors in an error bar.
_USUAL_QUANTILE = 3


def is_strained(estimate: LatticeFit, times: LatticeTimes) -> bool:
    """Whether it leans on detuning or a large offset. With few shots such a fit can seem good."""
    (offset,) = estimate.anchor.values[OFFSET]
    is_large = abs(offset - times.offset_phase) > times.reach_phase / 2
    return estimate.hints_at_detuning or is_large


def searched_afresh(
    rough: LatticeFit, table: CountsTable, suspects: LocalPaulis, times: LatticeTimes
) -> LatticeFit:
    """A fit of the table that starts with the strays that `rough`, of the short time, shows."""
    allowed, threshold = len(rough.model.terms), joint_quantile(_FALSE_START, len(suspects))
    estimate = searched(rough, allowed, suspects, threshold).estimate
    if len(table) > len(rough.table):
        start = start_from(estimate, times.offset_phase)
        estimate = fit_lattice(estimate.model.terms, table, start, times.reach_phase)
    return searched(estimate, allowed, suspects, cause_quantile(suspects)).estimate


def is_better(refit: LatticeFit, estimate: LatticeFit, allowed: int, suspects: LocalPaulis) -> bool:
    """Whether the refit is good, with a clear stray that the estimate missed or misjudged."""
    strays = fitted_strays(refit, allowed)
    clear = strays.paulis[np.abs(strays.values) > strays.error_bars(cause_quantile(suspects))]
    before, after = estimate.goodness, refit.goodness
    if after.is_poor or not len(clear):
        return False
    gain = (before.reduced_chi_square - after.reduced_chi_square) * after.cells
    return before.is_poor or gain > SIGNIFICANT or not clear.is_among(estimate.model.terms).all()


def without(estimate: LatticeFit, strays: LocalPaulis) -> LatticeFit:
    """The fit of the same counts that leaves out these terms."""
    terms, values = estimate.model.terms, estimate.next_start
    is_kept = ~terms.is_among(strays)
    start = {**values, TERMS: values[TERMS][is_kept]}
    return fit_lattice(terms[is_kept], estimate.table, start, estimate.model.reach)


def is_moved_by_spam(plain: LatticeFit) -> bool:
    """Whether rotations, preparation error and detuning clearly move a fit that lacks them."""
    terms = plain.model.terms
    start = {**plain.anchor.values, ROTATIONS: np.zeros(2 * terms.num_qubits)}
    full = fit_lattice(terms, plain.table, start, plain.model.reach)
    changes = np.abs(full.values[TERMS] - plain.values[TERMS])
    added = np.maximum(full.fit.standard_errors() ** 2 - plain.fit.standard_errors() ** 2, 0)
    limits = np.maximum(cause_quantile(terms) * np.sqrt(added), plain.error_bars(_USUAL_QUANTILE))
    return bool(np.any(changes > limits))


def cause_quantile(suspects: LocalPaulis) -> float:
    """The standard errors from which one of these is taken for the cause of a misfit."""
    return joint_quantile(FALSE_CAUSE, len(suspects))
