"""From a table of counts and a support to the best fit, with no starting guess."""

import itertools
from collections.abc import Iterable

import attrs
import numpy as np

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.diagnostics import _unmodelled
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation
from cirq_hamtest.diagnostics._unmodelled import Unmodelled
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._model_choice import ModelChoice, Priced
from cirq_hamtest.fitting._profile import Determined, determined
from cirq_hamtest.fitting.multistart import _degenerate, _moves, _times
from cirq_hamtest.fitting.multistart._optima import LocalOptima, margin
from cirq_hamtest.fitting.multistart._search import Multistart, windows
from cirq_hamtest.fitting.multistart._starts import Start, detuning_starts, starts
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import OFFSET

# The most that each part may spend, in nominal seconds: counted work, the same on any machine.
# Together they keep the worst case near a minute.
_SEARCH, _SECOND_SEARCH, _POLISH, _EXPLORE, _PROFILE, _UNMODELLED = 15.0, 8.0, 5.0, 3.0, 5.0, 10.0
# Larger models are tried below this p-value. So one sound table in fifty pays for them.
_DOUBTFUL_P_VALUE = 0.02
# Detuning is not tried if one expansion would take more seconds than this.
_MOST_FOR_DETUNING = 3.0
# Detuning soaks up a little of any misfit, so it joins the fit only if it leaves less than this.
_LEFT_BY_DETUNING = 1 / 3
# The best optima of the search that are refitted on the whole table.
_POLISHED = 8
# An offset that also acts at time 0 adds no parameter. It wins by two standard errors.
_AT_ZERO_GAIN = 4.0


@attrs.frozen(eq=False, kw_only=True)
class Analysis:
    """All that was found.

    Attributes:
        determined: With the final error bars.
        degenerate: Other optima that fit as well.
        unmodelled: Terms outside the support that fit better, or as well as the detuning does.
        has_tried_detuning: Whether a poor fit was also tried with quasi-static detuning.
        step: Of the grid that the times lie on, if they do.
    """

    choice: ModelChoice
    priced: Priced
    fitted: Fit
    determined: Determined
    degenerate: list[Fit]
    unmodelled: Unmodelled | None
    has_tried_detuning: bool
    step: float | None


@attrs.frozen(eq=False)
class _Solution:
    """The optima of one faithful model on the whole table."""

    choice: ModelChoice
    priced: Priced
    optima: LocalOptima

    @classmethod
    def polished(cls, choice: ModelChoice, found: list[Fit]) -> "_Solution":
        priced = choice.faithful()
        solution = cls(choice, priced, LocalOptima(priced.model, choice.table))
        least = found[0].log_likelihood - margin(found[0])
        hopeful = [each for each in found if each.log_likelihood >= least]
        slowest = min(hopeful, key=lambda each: np.linalg.norm(each.values[TERMS]))
        for each in dict.fromkeys([found[0], slowest, *hopeful[:_POLISHED]]):
            solution.optima.add(each.values)
            if solution.optima.likelihood.spent > solution.effort(_POLISH):
                break
        solution.optima.explore(solution.effort(_EXPLORE))
        return solution

    @property
    def best(self) -> Fit:
        return self.optima.best

    def effort(self, seconds: float) -> float:
        return self.priced.effort(seconds, self.choice.table.settings)


def analyse(
    table: CountsTable, codes: np.ndarray, delta: float, guess: np.ndarray | None = None
) -> Analysis:
    """The table's times should be in units of the longest."""
    steady = _with_edges(_searched(ModelChoice(table=table, codes=codes), guess))
    solution, unmodelled = _enlarged(steady, delta)
    optima, step = solution.optima, _times.grid_step(_times.lengths(table))
    if guess is not None:
        optima.add({**solution.best.values, TERMS: guess})
    chosen = _degenerate.preferred(_degenerate.tied(optima.fits, delta), guess)
    if len(optima.fits) > 1 and chosen is not solution.best:
        optima.explore_around(chosen, solution.effort(_EXPLORE))
    tied = _degenerate.tied(optima.fits, delta)
    chosen = _degenerate.preferred(tied, guess)
    profiled = determined(chosen, delta, solution.effort(_PROFILE))
    degenerate, fixed = _degenerate.degenerate_solutions(chosen, tied, profiled, step)
    return Analysis(
        choice=solution.choice,
        priced=solution.priced,
        fitted=chosen,
        determined=fixed,
        degenerate=degenerate,
        unmodelled=unmodelled,
        has_tried_detuning=_affords_detuning(steady.choice),
        step=step,
    )


def _searched(choice: ModelChoice, guess: np.ndarray | None) -> _Solution:
    quick, table = choice.quick(), choice.table
    given = [] if guess is None else [Start({TERMS: guess}, 0), Start({TERMS: guess})]
    fresh = starts(quick.model.parameters(table.settings.times.max()), table)
    return _solved(choice, quick, itertools.chain(given, fresh), _SEARCH, patience=1)


def _solved(
    choice: ModelChoice, quick: Priced, every: Iterable[Start], seconds: float, patience: float
) -> _Solution:
    tables = windows(choice.table, len(choice.codes))
    effort = quick.effort(seconds, tables[-1].settings)
    return _Solution.polished(choice, Multistart(quick.model, tables).run(every, effort, patience))


def _with_edges(solution: _Solution) -> _Solution:
    """A time of 0 may mean no pulse, or a pulse that is all edges."""
    best = solution.best
    if solution.choice.table.settings.times.min() > 0 or OFFSET not in best.values:
        return solution
    if best.values[OFFSET][0] <= best.shot_noise(OFFSET)[0]:
        return solution
    choice = attrs.evolve(solution.choice, offset_at_zero=True)
    other = _Solution.polished(choice, solution.optima.fits)
    return other if other.best.gain_over(best) > _AT_ZERO_GAIN else solution


def _enlarged(steady: _Solution, delta: float) -> tuple[_Solution, Unmodelled | None]:
    """If the fit is not good, tries quasi-static detuning, and terms outside the support."""
    if steady.best.goodness.p_value > _DOUBTFUL_P_VALUE and not steady.best.goodness.is_poor:
        return steady, None
    detuned, pool = _with_detuning(steady), _unmodelled.candidates(steady.choice.codes)
    if detuned is None:
        return steady, _unmodelled_in(steady, pool) if steady.best.goodness.is_poor else None
    is_mended = not detuned.best.goodness.is_poor
    # Only ZZ gives a qubit two frequencies, as the detuning does.
    pool = pool[_moves.along_z(pool)] if is_mended else pool
    unmodelled = _unmodelled_in(steady, pool)
    least = detuned.best.log_likelihood - _degenerate.tie_margin(detuned.best, delta)
    if steady.best.log_likelihood >= least:
        return steady, unmodelled
    if unmodelled is None or unmodelled.fit.log_likelihood < least:
        return detuned, None
    return (detuned if is_mended else steady), unmodelled


def _unmodelled_in(steady: _Solution, pool: np.ndarray) -> Unmodelled | None:
    found = _unmodelled.unmodelled_terms(steady.choice, steady.best, pool, _UNMODELLED)
    if found is None:
        return None
    # The further term may only have opened a way to a better optimum.
    values = found.fit.values
    steady.optima.add({**values, TERMS: values[TERMS][: len(steady.choice.codes)]})
    return found if found.explanation(steady.best).is_significant else None


def _affords_detuning(steady: ModelChoice) -> bool:
    priced = attrs.evolve(steady, has_detuning=True).faithful()
    return priced.effort(_MOST_FOR_DETUNING, steady.table.settings) >= 1


def _with_detuning(steady: _Solution) -> _Solution | None:
    if not _affords_detuning(steady.choice):
        return None
    choice = attrs.evolve(steady.choice, has_detuning=True)
    longest, quick = float(choice.table.settings.times.max()), choice.quick()
    parameters = quick.model.parameters(longest)
    near = detuning_starts(parameters, steady.best.values, longest)
    # Two starts from the steady fit for each fresh one.
    threes = zip(near, near, starts(parameters, choice.table), strict=True)
    every = itertools.chain.from_iterable(threes)
    detuned = _solved(choice, quick, every, _SECOND_SEARCH, patience=0.25)
    found = Explanation.of_refit(Cause.DETUNING, steady.best, detuned.best)
    return detuned if found.is_significant and found.share_left < _LEFT_BY_DETUNING else None
