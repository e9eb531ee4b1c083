"""From a table of counts and a support to the best fit, with no starting guess."""

import itertools
from collections.abc import Iterable

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis.dynamics._fit import Fit
from cirq_hamtest.analysis.dynamics._nuisances import OFFSET, WANDER
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.scans import _missing
from cirq_hamtest.analysis.dynamics.scans._missing import Missing
from cirq_hamtest.analysis.dynamics.scans._models import Models, Priced
from cirq_hamtest.analysis.dynamics.search import _moves, _rivals, _times
from cirq_hamtest.analysis.dynamics.search._search import Search, windows
from cirq_hamtest.analysis.dynamics.search._starts import Start, jump_starts, starts
from cirq_hamtest.analysis.dynamics.search._summits import Summits, margin, scatter
from cirq_hamtest.analysis.dynamics.search._valleys import Valleys, valleys
from cirq_hamtest.counts._table import CountsTable

# The most that each part may spend, in nominal seconds: counted work, the same on any machine.
_SEARCH, _SECOND_SEARCH, _POLISH, _EXPLORE, _VALLEYS, _MISSING = 15.0, 8.0, 5.0, 3.0, 5.0, 10.0
# Jumps are tried if the fit's p-value is below the first, and kept if theirs is below the second.
_DOUBTFUL_P_VALUE, _JUMPS_P_VALUE = 0.02, 1e-4
# They are not tried if one expansion would take more seconds than this.
_MOST_FOR_JUMPS = 3.0
_POLISHED = 8
_GROSS_P_VALUE, _GROSS_DISPERSION = 1e-3, 2.0
# An offset that also acts at time 0 is believed if it gains this much log-likelihood.
_AT_ZERO_GAIN = 2.0


@attrs.frozen(eq=False, kw_only=True)
class Analysis:
    """All that was found.

    Attributes:
        valleys: With the final error bars.
        rivals: Other optima that fit as well.
        missing: Terms outside the support that fit better, or as well as the jumps do.
        step: Of the grid that the times lie on, if they do.
    """

    models: Models
    priced: Priced
    fitted: Fit
    valleys: Valleys
    rivals: list[Fit]
    missing: Missing | None
    step: float | None


@attrs.frozen(eq=False)
class _Solution:
    """The optima of one faithful model on the whole table."""

    models: Models
    priced: Priced
    summits: Summits

    @classmethod
    def polished(cls, models: Models, found: list[Fit]) -> "_Solution":
        priced = models.faithful()
        solution = cls(models, priced, Summits(priced.model, models.table))
        least = found[0].log_likelihood - margin(found[0])
        hopeful = [each for each in found if each.log_likelihood >= least]
        slowest = min(hopeful, key=lambda each: np.linalg.norm(each.values[TERMS]))
        for each in dict.fromkeys([found[0], slowest, *hopeful[:_POLISHED]]):
            solution.summits.add(each.values)
            if solution.summits.likelihood.spent > solution.effort(_POLISH):
                break
        solution.summits.explore(solution.effort(_EXPLORE))
        return solution

    @property
    def best(self) -> Fit:
        return self.summits.best

    def effort(self, seconds: float) -> float:
        return self.priced.effort(seconds, self.models.table.settings)

    def gain_over(self, other: "_Solution") -> float:
        return (self.best.log_likelihood - other.best.log_likelihood) / scatter(self.best)


def is_misfit(fitted: Fit) -> bool:
    """A small table cannot reach a tiny p-value, even with a wrong optimum."""
    goodness = fitted.goodness
    is_gross = goodness.p_value < _GROSS_P_VALUE and goodness.dispersion > _GROSS_DISPERSION
    return goodness.is_poor or is_gross


def analyse(
    table: CountsTable, codes: np.ndarray, delta: float, guess: np.ndarray | None = None
) -> Analysis:
    """The table's times should be in units of the longest."""
    steady = _with_edges(_searched(Models(table=table, codes=codes), guess))
    solution, missing = _explained(steady, delta)
    summits, step = solution.summits, _times.grid_step(_times.lengths(table))
    if guess is not None:
        summits.add({**solution.best.values, TERMS: guess})
    chosen = _rivals.preferred(_rivals.tied(summits.fits, delta), guess)
    if len(summits.fits) > 1 and chosen is not solution.best:
        summits.explore_around(chosen, solution.effort(_EXPLORE))
    tied = _rivals.tied(summits.fits, delta)
    chosen = _rivals.preferred(tied, guess)
    found = valleys(summits.likelihood, chosen, delta, solution.effort(_VALLEYS))
    rivals, fixed = _rivals.rivals(chosen, tied, found, step)
    return Analysis(
        models=solution.models,
        priced=solution.priced,
        fitted=chosen,
        valleys=fixed,
        rivals=rivals,
        missing=missing,
        step=step,
    )


def _searched(models: Models, guess: np.ndarray | None) -> _Solution:
    quick, table = models.quick(), models.table
    given = [] if guess is None else [Start({TERMS: guess}, 0), Start({TERMS: guess})]
    every = itertools.chain(given, starts(quick.model.parameters(table.settings), table))
    return _solved(models, quick, every, _SEARCH, patience=1)


def _solved(
    models: Models, quick: Priced, every: Iterable[Start], seconds: float, patience: float
) -> _Solution:
    tables = windows(models.table, len(models.codes))
    effort = quick.effort(seconds, tables[-1].settings)
    return _Solution.polished(models, Search(quick.model, tables).run(every, effort, patience))


def _with_edges(solution: _Solution) -> _Solution:
    """A time of 0 may mean no pulse, or a pulse that is all edges."""
    best = solution.best
    if solution.models.table.settings.times.min() > 0 or OFFSET not in best.values:
        return solution
    if best.values[OFFSET][0] <= best.deviations(OFFSET)[0]:
        return solution
    models = attrs.evolve(solution.models, offset_at_zero=True)
    other = _Solution.polished(models, solution.summits.fits)
    return other if other.gain_over(solution) > _AT_ZERO_GAIN else solution


def _explained(steady: _Solution, delta: float) -> tuple[_Solution, Missing | None]:
    """If the fit is in doubt, tries frequencies that jump, and terms outside the support."""
    if steady.best.goodness.p_value > _DOUBTFUL_P_VALUE:
        return steady, None
    jumping, pool = _with_jumps(steady), _missing.candidates(steady.models.codes)
    if jumping is None:
        return steady, _missing_from(steady, pool) if is_misfit(steady.best) else None
    is_mended = not jumping.best.goodness.is_poor
    pool = pool[_moves.along_z(pool)] if is_mended else pool
    missing = _missing_from(steady, pool)
    least = jumping.best.log_likelihood - _rivals.tie_margin(jumping.best, delta)
    if steady.best.log_likelihood >= least:
        return steady, missing
    if missing is None or missing.fitted.log_likelihood < least:
        return jumping, None
    return (jumping if is_mended else steady), missing


def _missing_from(steady: _Solution, pool: np.ndarray) -> Missing | None:
    missing = _missing.missing_terms(steady.models, steady.best, pool, _MISSING)
    if missing is None:
        return None
    # The further term may only have opened a way to a better optimum.
    values = missing.fitted.values
    steady.summits.add({**values, TERMS: values[TERMS][: len(steady.models.codes)]})
    return missing if _missing.is_better(missing.fitted, steady.best) else None


def _with_jumps(steady: _Solution) -> _Solution | None:
    models = attrs.evolve(steady.models, wanders=True)
    settings, quick = models.table.settings, models.quick()
    if models.faithful().effort(_MOST_FOR_JUMPS, settings) < 1:
        return None
    parameters = quick.model.parameters(settings)
    near = jump_starts(parameters, steady.best.values, settings.times.max())
    # Two starts from the steady fit for each fresh one.
    threes = zip(near, near, starts(parameters, models.table), strict=True)
    every = itertools.chain.from_iterable(threes)
    jumping = _solved(models, quick, every, _SECOND_SEARCH, patience=0.25)
    statistic = max(2 * jumping.gain_over(steady), 0)
    chance = special.chdtrc(len(parameters[WANDER].labels), statistic)
    # Jumps soak up a little of any misfit, so they must remove most of it.
    before, after = steady.best.goodness, jumping.best.goodness
    explains = not after.is_poor or after.dispersion - 1 < (before.dispersion - 1) / 3
    return jumping if explains and chance < _JUMPS_P_VALUE else None
