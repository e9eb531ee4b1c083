"""Finds the terms outside a support, and fits them too."""

import attrs
import numpy as np

from cirq_hamtest.learners.lattice._candidates import Candidates, CandidateTest
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._model import MAX_DEGREE
from cirq_hamtest.learners.lattice._stages import fit_lattice
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.paulis._local import LocalPaulis

# Each pass refits the lattice. What six do not find is left as a poor fit.
_MAX_PASSES = 6
# A strong term makes candidates nearby stand out too. So a pass takes only those with this share
# of the clearest one's significance, and only a few on a qubit.
_LEAST_CLARITY, _MAX_A_QUBIT = 0.6, 4


@attrs.frozen(eq=False)
class StraySearch:
    """A fit of the support's terms and then some strays, and what it shows of all candidates.

    Attributes:
        outside: The fitted strays, and then the other candidates.
    """

    estimate: LatticeFit
    outside: Candidates


def searched(
    estimate: LatticeFit, allowed: int, candidates: LocalPaulis, threshold: float
) -> StraySearch:
    """Adds candidates that are `threshold` standard errors from 0 to the fit, until none is.

    The estimate's first `allowed` terms are the support's.
    """
    for passes_left in reversed(range(_MAX_PASSES)):
        terms = estimate.model.terms
        outside = CandidateTest(estimate, candidates[~candidates.is_among(terms)]).run()
        chosen = _clearest(outside, terms, threshold)
        if not len(chosen) or not passes_left:
            break
        wider = LocalPaulis.joined([terms, outside.paulis[chosen]])
        values = estimate.next_start
        start = {**values, TERMS: np.append(values[TERMS], outside.values[chosen])}
        estimate = fit_lattice(wider, estimate.table, start, estimate.model.reach)
    return StraySearch(estimate, Candidates.joined(fitted_strays(estimate, allowed), outside))


def fitted_strays(estimate: LatticeFit, allowed: int) -> Candidates:
    columns = estimate.values[TERMS], estimate.fit.standard_errors(), estimate.truncation_errors()
    every = Candidates(estimate.model.terms, *columns)
    return every[np.arange(allowed, len(estimate.model.terms))]


def _clearest(outside: Candidates, terms: LocalPaulis, threshold: float) -> np.ndarray:
    clarity = np.abs(outside.values) / outside.error_bars(threshold)
    clear = np.flatnonzero(clarity > 1)
    best, taken = np.zeros(terms.num_qubits), np.zeros(terms.num_qubits, int)
    partners = {qubit: set(terms.graph[qubit]) | {qubit} for qubit in terms.graph}
    chosen = []
    for index in clear[np.argsort(-clarity[clear])]:
        on = outside.paulis.support(index)
        is_mimic = clarity[index] < _LEAST_CLARITY * best[on].max()
        is_crowded = any(len(partners[qubit].union(on)) > MAX_DEGREE + 1 for qubit in on)
        if is_mimic or is_crowded or taken[on].max() >= _MAX_A_QUBIT:
            continue
        chosen.append(index)
        taken[on] += 1
        for qubit in on:
            around = list(partners[qubit])
            best[around] = np.maximum(best[around], clarity[index])
            partners[qubit].update(on)
    return np.array(chosen, int)
