"""Tries whether a table's outcomes are inverted, or its qubits in the reverse order."""

from collections.abc import Iterator

import attrs
import numpy as np

from cirq_hamtest.counts._dataset import Dataset, Kind
from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT, share_left
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._goodness import GROSS_CHI_SQUARE
from cirq_hamtest.fitting._model_choice import ModelChoice
from cirq_hamtest.fitting._problem import Problem
from cirq_hamtest.fitting.multistart import _degenerate
from cirq_hamtest.fitting.multistart._optima import NEARLY_NONE, offset_of
from cirq_hamtest.fitting.multistart._starts import Start
from cirq_hamtest.learners.scans._solution import Solution, search
from cirq_hamtest.models._parameters import TERMS

# In nominal seconds, for all the searches together.
_SEARCHES = 5.0
# A time offset that turns a state by more than this many radians could stand for an inversion,
# which is a turn by pi. Pulses' edges seldom do as much.
_LONG_OFFSET_PHASE = 1.0
# A relabelling is the cause of a misfit if it leaves less than this share. Real counts keep some.
_MOST_LEFT = 0.05
# Or it is the simpler reading, if it fits as well with terms of at most this share of the size.
_SLOWER = 0.5


@attrs.frozen(eq=False)
class Relabelled:
    """Another reading of the table, and its fit.

    Attributes:
        fault: What would be wrong with the table, as a clause.
        remedy: A sentence.
        is_better: Whether it fits clearly better, and not only more simply.
    """

    fault: str
    remedy: str
    fit: Fit
    is_better: bool


def relabelled(solution: Solution, delta: float) -> Relabelled | None:
    """The reading that mends a gross misfit, or that needs no fast alias and no long offset."""
    problem, fitted = solution.problem, _slowest(solution, delta)
    readings = list(_readings(problem))
    if not readings or not _is_suspect(fitted, problem):
        return None
    # Where the fit is near the data, another reading's is found from its terms or from 0.
    found, patience = [], 0.04 if fitted.unexplained < NEARLY_NONE else 0.15
    for fault, remedy, table in readings:
        other = attrs.evolve(problem, table=table)
        first = [Start({TERMS: fitted.values[TERMS]})]
        optima = search(other, _SEARCHES / len(readings), patience, first)
        most = max(GROSS_CHI_SQUARE, fitted.goodness.reduced_chi_square / 2)
        if optima[0].goodness.reduced_chi_square > most:
            continue
        fit = _slowest(Solution.polished(other, optima), delta)
        is_mended = share_left(fitted.goodness, fit.goodness) < _MOST_LEFT
        is_better = is_mended and fit.gain_over(fitted) > SIGNIFICANT
        is_tied = fit.log_likelihood >= fitted.log_likelihood - _degenerate.tie_margin(fit, delta)
        if is_better or (is_tied and _is_simpler(fit, fitted, problem)):
            found.append(Relabelled(fault, remedy, fit, is_better))
            if not _is_suspect(fit, problem):
                return found[-1]
    return max(found, key=lambda each: each.fit.log_likelihood, default=None)


def is_plausible(found: Relabelled, problem: Problem) -> bool:
    """Whether its fit needs nothing unusual itself."""
    return not _is_unusual(found.fit, problem)


def _slowest(solution: Solution, delta: float) -> Fit:
    tied = _degenerate.tied(solution.optima.fits, delta)
    return _degenerate.preferred(tied, None, solution.problem.space)


def _readings(problem: Problem) -> Iterator[tuple[str, str, Dataset]]:
    """The likelier, the earlier."""
    table = problem.table
    if table.kind is Kind.SIGNAL:
        # Its scale may have either sign, and it is of one site.
        return
    read = sorted({site for sites in table.reads for site in sites})
    exchange = "Exchange 0 and 1: 0 is the eigenvalue +1, or the ground state."
    yield "the outcomes are inverted", exchange, table.inverted(read)
    are_alike = len({table.outcomes[site] for site in read}) == 1
    if are_alike and max(map(len, table.reads)) > 1:
        remedy = "Reverse each outcome: its first digit is that of the first qubit."
        yield "the outcomes' qubits are in reversed order", remedy, table.with_reversed_outcomes()
    if isinstance(problem, ModelChoice) and len(table.outcomes) > 1:
        remedy = 'Read the table with qubit_order="right", as for Qiskit\'s.'
        yield "the table's qubits are in reversed order", remedy, table.with_reversed_sites()
    for site in read if len(read) > 1 else ():
        yield f"the outcomes of qubit {site} are inverted", exchange, table.inverted([site])


def _offset_phase(fitted: Fit, problem: Problem) -> float:
    return 2 * abs(offset_of(fitted)) * problem.fastest(fitted.values)


def is_far_fetched(fitted: Fit, problem: Problem) -> bool:
    """Whether it needs both terms that are fast for the grid, and an offset of over a turn."""
    size = np.linalg.norm(problem.space.rates(fitted.values[TERMS]))
    is_fast = size * (problem.step or 0) > np.pi / 2
    return bool(is_fast and _offset_phase(fitted, problem) > 2 * np.pi)


def _is_unusual(fitted: Fit, problem: Problem) -> bool:
    """Whether it needs a fast alias or a long offset, either of which can make up any phase."""
    is_long = _offset_phase(fitted, problem) > _LONG_OFFSET_PHASE
    return is_long or problem.has_slower_alias(fitted.values)


def _is_suspect(fitted: Fit, problem: Problem) -> bool:
    return fitted.goodness.is_gross or _is_unusual(fitted, problem)


def _is_simpler(fit: Fit, than: Fit, problem: Problem) -> bool:
    own, other = _offset_phase(fit, problem), _offset_phase(than, problem)
    is_slower = problem.fastest(fit.values) < _SLOWER * problem.fastest(than.values)
    is_plain = own < _LONG_OFFSET_PHASE / 2 and not problem.has_slower_alias(fit.values)
    return is_plain and (is_slower or other > _LONG_OFFSET_PHASE)
