"""From a scan and its family of models to the best fit, with no starting guess."""

import itertools

import attrs
import numpy as np

from cirq_hamtest.diagnostics import _unmodelled
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import Explanation
from cirq_hamtest.diagnostics._unmodelled import Unmodelled
from cirq_hamtest.fitting import _progress
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._model_choice import ModelChoice
from cirq_hamtest.fitting._optimizer import ROUGH, maximize
from cirq_hamtest.fitting._problem import Priced, Problem
from cirq_hamtest.fitting._profile import Determined, determined, with_wide_prior
from cirq_hamtest.fitting._score_test import inverted
from cirq_hamtest.fitting.multistart import _degenerate, _moves
from cirq_hamtest.fitting.multistart._optima import NEARLY_NONE
from cirq_hamtest.fitting.multistart._starts import Start, detuning_starts
from cirq_hamtest.learners.scans._aliases import faster_aliases
from cirq_hamtest.learners.scans._labels import Relabelled, is_plausible, relabelled
from cirq_hamtest.learners.scans._rotations import Rotated, least_rotated, with_rotations
from cirq_hamtest.learners.scans._solution import EXPLORE, Solution, parameters_of, search
from cirq_hamtest.models._decay import decay_rates
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import OFFSET

# The most that each part may spend, in nominal seconds: counted work, the same on any machine.
# Together they keep the worst case near a minute.
_SEARCH, _SECOND_SEARCH, _PROFILE, _UNMODELLED = 15.0, 8.0, 5.0, 10.0
# Larger models are tried below this p-value. So one sound table in fifty pays for them.
_DOUBTFUL_P_VALUE = 0.02
# Detuning is not tried if one expansion would take more seconds than this.
_MOST_FOR_DETUNING = 3.0
# Detuning soaks up a little of any misfit, so it joins the fit only if it leaves less than this.
_LEFT_BY_DETUNING = 1 / 3
# Detuning is given up if a search, or so many steps from a near fit, leave this share of a misfit.
_TRIAL_STEPS, _LEFT_BY_A_TRIAL = 3, 0.7
# An offset that also acts at time 0 adds no parameter. It wins by two standard errors.
_AT_ZERO_GAIN = 4.0
# An exponent at the longest time that leaves no signal.
_MORE_DECAY = 5.0
# Rotations are seldom chosen that widen an error by more.
_MOST_WIDENING = 8.0


@attrs.frozen(eq=False, kw_only=True)
class Analysis:
    """All that was found.

    Attributes:
        determined: With the final error bars.
        degenerate: Other optima that fit as well.
        faster: Far aliases for which the data speak.
        unmodelled: Terms outside the support that fit better, or as well as the detuning does.
        relabelled: Another reading of the table that fits better, or more simply.
        rotated: The fit with rotations at either end, if they were tried. It need not be `fitted`.
        has_tried_detuning: Whether a poor fit was also tried with quasi-static detuning.
        step: Of the grid that the rows' lengths lie on, if they do.
    """

    problem: Problem
    priced: Priced
    fitted: Fit
    determined: Determined
    degenerate: list[Fit]
    faster: list[Fit]
    unmodelled: Unmodelled | None
    relabelled: Relabelled | None
    rotated: Rotated | None
    has_tried_detuning: bool
    step: float | None

    @property
    def covered(self) -> list[Fit]:
        """The fits with rotations, at either end, whose error bars lie within those of `fitted`."""
        return _covered(self.rotated, self.problem)


def analyse(problem: Problem, delta: float, fits_rotations: bool) -> Analysis:
    """The table's longest row should have the length 1."""
    _progress.stage("Searching for the best fit")
    steady = _with_edges(_searched(problem))
    _progress.stage("Trying larger models")
    other_labels = relabelled(steady, delta)
    is_mislabelled = other_labels is not None and is_plausible(other_labels, steady.problem)
    solution, unmodelled = (steady, None) if is_mislabelled else _enlarged(steady, delta)
    chosen, tied = _chosen(solution, delta)
    rotated = with_rotations(solution, chosen) if fits_rotations and not is_mislabelled else None
    if rotated and rotated.solution and _prefers(rotated, solution, unmodelled, delta):
        unmodelled = unmodelled if solution.problem.has_detuning else None
        solution = rotated.solution
        chosen, tied = _chosen(solution, delta)

    if rotated and rotated.slower and not solution.problem.rotations:
        tied.append(rotated.slower)

    _progress.stage("Working out the error bars")
    space, step = solution.problem.space, solution.problem.step
    fitted = _with_scatter(chosen, solution.problem)
    profiled = determined(fitted, delta, 0 if is_mislabelled else solution.effort(_PROFILE))
    degenerate, fixed = _degenerate.degenerate_solutions(fitted, tied, profiled, step, space)
    if rotated:
        centre = rotated.fit if solution.problem.rotations else chosen
        fixed = _covering(fixed, centre, _covered(rotated, solution.problem))
    is_open = solution.problem.guessed() is None and not is_mislabelled
    faster = faster_aliases(solution, chosen, step) if is_open else []
    return Analysis(
        problem=solution.problem,
        priced=solution.priced,
        fitted=fitted,
        determined=fixed,
        degenerate=degenerate,
        faster=[each for each in faster if _is_new(each, [fitted, *degenerate], fixed)],
        unmodelled=unmodelled,
        relabelled=other_labels if is_mislabelled or fitted.goodness.is_poor else None,
        rotated=rotated,
        has_tried_detuning=not is_mislabelled and _affords_detuning(steady.problem),
        step=step,
    )


def _searched(problem: Problem) -> Solution:
    guess = problem.guessed()
    given: list[Start] = []
    if guess is not None and not np.isnan(guess).any():
        for start in Start({TERMS: guess}, 0), Start({TERMS: guess}):
            given += problem.completed(start, parameters_of(problem))
    return Solution.polished(problem, search(problem, _SEARCH, first=given), refines=True)


def _chosen(solution: Solution, delta: float) -> tuple[Fit, list[Fit]]:
    """The optimum to report, with a wide prior, and all that fit as well."""
    optima, space, guess = solution.optima, solution.problem.space, solution.problem.guessed()
    if guess is not None:
        terms = np.where(np.isnan(guess), solution.best.values[TERMS], guess)
        optima.add({**solution.best.values, TERMS: terms})
    chosen = _degenerate.preferred(_tied(solution, delta), guess, space)
    if not _degenerate.are_symmetric(chosen, solution.best, space):
        optima.explore_around(chosen, solution.effort(EXPLORE))
    tied = _tied(solution, delta)
    return with_wide_prior(_degenerate.preferred(tied, guess, space)), tied


def _tied(solution: Solution, delta: float) -> list[Fit]:
    """Without those that need far more of a nuisance, such as a qubit that relaxes at once."""
    tied = least_rotated(_degenerate.tied(solution.optima.fits, delta), solution.problem)
    decays = [decay_rates(each.values).max() for each in tied]
    most = 2 * min(decays) + _MORE_DECAY
    return [each for each, decay in zip(tied, decays, strict=True) if decay <= most]


def _with_scatter(fitted: Fit, problem: Problem) -> Fit:
    """Where the noise is only roughly known, no error is less than the rows' scatter implies.

    That holds of values with no stated error, whose noise may differ from row to row, and of
    marginals that share their shots.
    """
    table = problem.table
    runs = len(np.unique(table.runs))
    if table.is_noise_known and runs == len(table):
        return fitted
    # A fit bends towards its own rows, so their scatter is too small by this.
    bending = np.sqrt(runs / max(runs - len(fitted.values[TERMS]) - 2, 1))
    ratios = bending * fitted.empirical_errors(TERMS, table.runs) / fitted.standard_errors()
    factors = np.ones(len(fitted.vector))
    factors[fitted.parameters.indices(TERMS)] = np.maximum(ratios, 1)
    return attrs.evolve(fitted, sandwich=fitted.covariance * np.outer(factors, factors))


def _covered(rotated: Rotated | None, problem: Problem) -> list[Fit]:
    if rotated is None or (rotated.solution and not problem.rotations):
        # Or a term outside the support does as well as they do, and the warning names both.
        return []
    return [each for each in (rotated.fit, rotated.other_frame) if each]


def _covering(fixed: Determined, centre: Fit, others: list[Fit]) -> Determined:
    """Error bars that reach as far as those of each other fit."""

    def errors(fit: Fit) -> np.ndarray:
        places = fit.parameters.indices(TERMS)
        information = fit.expansion.information / centre.goodness.variance_factor
        covariance = inverted(information + np.diag(fit.parameters.prior_information))
        variances = fixed.weights @ covariance[np.ix_(places, places)] @ fixed.weights.T
        return np.sqrt(variances.diagonal())

    error_bars = fixed.error_bars
    for other in others:
        shift = np.abs(fixed.values(other) - fixed.values(centre))
        # Beside a profile's error bar, the errors of a term that is seen to second order are noise.
        widening = np.clip(errors(other) / errors(centre), 1, _MOST_WIDENING)
        error_bars = np.maximum(error_bars, shift + widening * fixed.error_bars)
    return attrs.evolve(fixed, error_bars=error_bars)


def _is_new(fit: Fit, known: list[Fit], fixed: Determined) -> bool:
    changes = (np.abs(fixed.values(fit) - fixed.values(each)) for each in known)
    return all(np.any(each > 2 * fixed.error_bars) for each in changes)


def _with_edges(solution: Solution) -> Solution:
    """A time of 0 may mean no pulse, or a pulse that is all edges."""
    best = solution.best
    if solution.problem.table.settings.times.min() > 0 or OFFSET not in best.values:
        return solution
    if best.values[OFFSET][0] <= best.shot_noise(OFFSET)[0]:
        return solution
    other = Solution.polished(
        attrs.evolve(solution.problem, offset_at_zero=True), solution.optima.fits
    )
    return other if other.best.gain_over(best) > _AT_ZERO_GAIN else solution


def _prefers(
    rotated: Rotated, plain: Solution, unmodelled: Unmodelled | None, delta: float
) -> bool:
    """A term outside the support can look like rotations. If it does as well, it is named."""
    if unmodelled is None or plain.problem.has_detuning or not plain.best.goodness.is_poor:
        return True
    return rotated.explanation.evidence > unmodelled.explanation(plain.best).evidence + 2 * (
        _degenerate.tie_margin(rotated.fit, delta)
    )


def _enlarged(steady: Solution, delta: float) -> tuple[Solution, Unmodelled | None]:
    """If the fit is not good, tries quasi-static detuning, and terms outside the support."""
    if steady.best.goodness.p_value > _DOUBTFUL_P_VALUE and not steady.best.goodness.is_poor:
        return steady, None
    detuned = _with_detuning(steady)
    if detuned is None:
        return steady, _unmodelled_in(steady, False) if steady.best.goodness.is_poor else None
    is_mended = not detuned.best.goodness.is_poor
    unmodelled = _unmodelled_in(steady, only_zz=is_mended)
    least = detuned.best.log_likelihood - _degenerate.tie_margin(detuned.best, delta)
    if steady.best.log_likelihood >= least:
        return steady, unmodelled
    if unmodelled is None or unmodelled.fit.log_likelihood < least:
        return detuned, None
    return (detuned if is_mended else steady), unmodelled


def _unmodelled_in(steady: Solution, only_zz: bool) -> Unmodelled | None:
    """Of a Hamiltonian of Paulis. Only ZZ gives a qubit two frequencies, as detuning does."""
    choice = steady.problem
    if not isinstance(choice, ModelChoice):
        return None
    pool = _unmodelled.candidates(choice.codes)
    pool = pool[_moves.along_z(pool)] if only_zz else pool
    found = _unmodelled.unmodelled_terms(choice, steady.best, pool, _UNMODELLED)
    if found is None:
        return None
    # The further term may only have opened a way to a better optimum.
    values = found.fit.values
    steady.optima.add({**values, TERMS: values[TERMS][: len(choice.codes)]})
    return found if found.explanation(steady.best).is_significant else None


def _affords_detuning(steady: Problem) -> bool:
    priced = attrs.evolve(steady, has_detuning=True).faithful()
    return priced.effort(_MOST_FOR_DETUNING, steady.table.settings) >= 1


def _with_detuning(steady: Solution) -> Solution | None:
    if not _affords_detuning(steady.problem):
        return None
    problem = attrs.evolve(steady.problem, has_detuning=True)
    longest, parameters = float(problem.table.settings.lengths.max()), parameters_of(problem)
    near = detuning_starts(parameters, steady.best.values, longest, problem.space)
    best = steady.best
    if best.unexplained < NEARLY_NONE and not len(problem.space.couplings):
        # No coupling can have stood in for the detuning, so the optimum is near the steady one.
        fitted = maximize(
            Likelihood.of_scan(problem.quick().model, problem.table),
            best.values,
            ROUGH,
            steps=_TRIAL_STEPS,
        )
        if fitted.goodness.excess > _LEFT_BY_A_TRIAL * best.goodness.excess:
            return None
    # Two starts from the steady fit for each fresh one.
    threes = zip(near, near, problem.starts(parameters), strict=True)
    optima = search(problem, _SECOND_SEARCH, 0.25, itertools.chain.from_iterable(threes))
    if (
        optima[0].goodness.excess > _LEFT_BY_A_TRIAL * best.goodness.excess
        and optima[0].goodness.is_poor
    ):
        return None
    detuned = Solution.polished(problem, optima)
    found = Explanation.of_refit(Cause.DETUNING, steady.best, detuned.best)
    return detuned if found.is_significant and found.share_left < _LEFT_BY_DETUNING else None
