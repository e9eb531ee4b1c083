"""Finds the terms outside a support, and fits them too."""

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.lattice._estimate import Estimate, estimated
from cirq_hamtest.analysis.dynamics.lattice._geometry import LocalPaulis
from cirq_hamtest.analysis.dynamics.lattice._model import MAX_DEGREE
from cirq_hamtest.analysis.dynamics.lattice._scan import Scan, Scanner

_MAX_PASSES = 6
# A strong term casts shadows on candidates nearby, so a pass takes only the clearest on a qubit.
_SHADOW = 0.6
_MAX_A_QUBIT = 4


@attrs.frozen(eq=False)
class Search:
    """A fit of the support's terms and then some strays, and what it shows of all candidates.

    Attributes:
        scan: The fitted strays, and then the other candidates.
    """

    estimate: Estimate
    scan: Scan


def searched(estimate: Estimate, allowed: int, candidates: LocalPaulis, threshold: float) -> Search:
    """Moves the candidates that stand out by `threshold` deviations into the fit, until none does.

    The estimate's first `allowed` terms are the support's.
    """
    for passes_left in reversed(range(_MAX_PASSES)):
        terms = estimate.model.terms
        scan = Scanner(estimate, candidates[~candidates.is_among(terms)]).scan()
        chosen = _clearest(scan, terms, threshold)
        if not len(chosen) or not passes_left:
            break
        wider = LocalPaulis.joined([terms, scan.candidates[chosen]])
        start = {**estimate.anchor, TERMS: np.append(estimate.anchor[TERMS], scan.values[chosen])}
        estimate = estimated(wider, estimate.table, start, estimate.model.offset_reach)
    return Search(estimate, Scan.joined(fitted_strays(estimate, allowed), scan))


def fitted_strays(estimate: Estimate, allowed: int) -> Scan:
    columns = estimate.values[TERMS], estimate.deviations(), estimate.truncation_errors()
    every = Scan(estimate.model.terms, *columns)
    return every[np.arange(allowed, len(estimate.model.terms))]


def _clearest(scan: Scan, terms: LocalPaulis, threshold: float) -> np.ndarray:
    clarity = np.abs(scan.values) / scan.error_bars(threshold)
    clear = np.flatnonzero(clarity > 1)
    best, taken = np.zeros(terms.num_qubits), np.zeros(terms.num_qubits, int)
    partners = {qubit: set(terms.graph[qubit]) | {qubit} for qubit in terms.graph}
    chosen = []
    for index in clear[np.argsort(-clarity[clear])]:
        on = scan.candidates.support(index)
        is_shadow = clarity[index] < _SHADOW * best[on].max()
        is_crowded = any(len(partners[qubit].union(on)) > MAX_DEGREE + 1 for qubit in on)
        if is_shadow or is_crowded or taken[on].max() >= _MAX_A_QUBIT:
            continue
        chosen.append(index)
        taken[on] += 1
        for qubit in on:
            around = list(partners[qubit])
            best[around] = np.maximum(best[around], clarity[index])
            partners[qubit].update(on)
    return np.array(chosen, int)
