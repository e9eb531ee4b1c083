"""Errors of the pulses that prepare and measure: a small rotation of each site at either end.

Not all of them can be fitted. A rotation at one end that is undone at the other is the same as a
rotated H, and at a single time a rotation is the same as a term. So a model gets those that the
scan can tell from its terms, and any other only if the data need it.
"""

import functools
import itertools
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.linalg

from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT, Explanation, share_left
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._likelihood import Expansion, Likelihood
from cirq_hamtest.fitting._optimizer import maximize
from cirq_hamtest.fitting._problem import OVERHEAD, SECOND, Problem
from cirq_hamtest.fitting._score_test import inverted
from cirq_hamtest.fitting.multistart._optima import NEARLY_NONE, margin, separation
from cirq_hamtest.fitting.multistart._starts import Start
from cirq_hamtest.learners.scans._aliases import has_offset
from cirq_hamtest.learners.scans._solution import Solution, search
from cirq_hamtest.models._parameters import TERMS, Parameters, Values
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import ROTATIONS, SIGNAL_OFFSET, SIGNAL_SCALE, Rotation
from cirq_hamtest.paulis._sites import X, Y, Z

# A pulse's phase is often far off, and so is the angle that its edges add. Such a rotation is left
# out only if it would widen a standard error by more than this, and so leave next to nothing.
_MOST_INFLATION = 8.0
# Pulses seldom tilt by more than a few hundredths of a radian. Such a rotation is fitted if its
# score has a chi-square above this, as chance gives once in a hundred times.
_NEEDED = 6.6
# Rotations are slight up to this coefficient, a turn by 0.15 radians.
_SLIGHT = 0.075
# Or if they move the terms by less than so many standard errors.
_MOVED = 2
# The data see a rotation if they fix it to this coefficient, a turn by a fifth of a radian.
_SEEN = 0.1
# The model with rotations may take so many times the work of the one without, or so many seconds.
_MOST_SLOWDOWN, _ALWAYS_AFFORDED = 8, 0.3
# Rotations mend a poor fit if they leave less than this share of its misfit.
_MOST_LEFT = 1 / 3
# In nominal seconds: a new search, and the refits of the optima that may tie with the best.
_SEARCH, _REFITS = 4.0, 3.0


@attrs.frozen(eq=False)
class Rotated:
    """The fit with rotations, from one without.

    Attributes:
        explanation: What they make of the fit without them.
        other_frame: If the data need rotations, and cannot say at which end: the fit that puts
            them at the other.
        solution: All the optima with rotations, if those mend a poor fit, or are large and move
            the terms. Otherwise the values without them stand: they are the more precise if the
            pulses are right, and rotations also soak up a little of any other fault of the model.
        slower: If the fit without them is a fast alias: a slow one that needs a rotation.
    """

    fit: Fit
    explanation: Explanation
    other_frame: Fit | None
    solution: Solution | None
    slower: Fit | None


def with_rotations(plain: Solution, chosen: Fit) -> Rotated | None:
    """None if the scan can tell no rotation from its terms, or they would take too long.

    Args:
        chosen: The optimum that would be reported, with a wide prior.
    """
    widest = _widest(plain)
    if widest is None:
        return None
    likelihood = _likelihood(widest, chosen)
    expansion = likelihood.expand(likelihood.parameters.pack(chosen.values))
    selection = _Selection(chosen, likelihood.parameters, expansion, widest.rotations)
    rotations = selection.chosen(readout_first=True)
    if not rotations:
        return None
    problem = attrs.evolve(plain.problem, rotations=rotations)
    solution: Solution | None = None
    fitted = maximize(_likelihood(problem, chosen), chosen.values)
    is_slight = np.abs(fitted.values[ROTATIONS]).max() <= _SLIGHT
    matters = separation(chosen, fitted.values[TERMS]) > _MOVED**2
    slower = _slower(problem, chosen)
    if slower and has_offset(chosen):
        solution, fitted = slower
    elif chosen.goodness.is_poor or (matters and not is_slight):
        solution = _refitted(problem, plain, fitted)
        if solution and solution.best.gain_over(fitted) > SIGNIFICANT:
            fitted = solution.best
    found = Explanation.of_refit(Cause.ROTATIONS, chosen, fitted)
    others = selection.chosen(readout_first=False)
    if not found.is_significant or set(others) == set(rotations):
        return Rotated(fitted, found, None, solution, slower and slower[1])
    start = {name: values for name, values in fitted.values.items() if name != ROTATIONS}
    other = maximize(_likelihood(attrs.evolve(problem, rotations=others), chosen), start)
    is_tied = fitted.gain_over(other) < SIGNIFICANT
    return Rotated(fitted, found, other if is_tied else None, solution, slower and slower[1])


def _slower(problem: Problem, chosen: Fit) -> tuple[Solution, Fit] | None:
    """On a grid that does not start at 0, a fast alias can stand in for a constant phase."""
    if problem.guessed() is not None or not problem.has_slower_alias(chosen.values):
        return None
    searched = Solution.polished(problem, search(problem, _SEARCH, 0.25))
    for each in searched.optima.fits:
        if not problem.has_slower_alias(each.values) and chosen.gain_over(each) < SIGNIFICANT:
            return searched, each
    return None


def _likelihood(problem: Problem, like: Fit) -> Likelihood:
    likelihood = Likelihood.of_scan(problem.faithful().model, problem.table)
    return likelihood.with_term_spread(like.parameters[TERMS].each("spread"))


def _widest(plain: Solution) -> Problem | None:
    """With all rotations, or else with those about Z, as long as decay is followed as before."""
    problem, settings = plain.problem, plain.problem.table.settings
    most = max(_MOST_SLOWDOWN * (plain.priced.work(settings) + OVERHEAD), _ALWAYS_AFFORDED * SECOND)
    for axes in (Z, X, Y), (Z,):
        every = itertools.product((True, False), axes, range(settings.num_qubits))
        rotations = tuple(Rotation(end, site, axis) for end, axis, site in every)
        wider = attrs.evolve(problem, rotations=rotations)
        priced = wider.faithful()
        is_alike = priced.approximates_decay == plain.priced.approximates_decay
        if is_alike and priced.work(settings) <= most:
            return wider
    return None


def _refitted(problem: Problem, plain: Solution, first: Fit) -> Solution | None:
    """None if the rotations leave much of a misfit."""

    def mends(fit: Fit) -> bool:
        return share_left(plain.best.goodness, fit.goodness) < _MOST_LEFT

    if first.goodness.is_gross and first.unexplained > NEARLY_NONE:
        # A large phase may have led the first search astray.
        searched = Solution.polished(problem, search(problem, _SEARCH, 0.25, [_anew(first.values)]))
        if searched.best.gain_over(first) > SIGNIFICANT:
            return searched if mends(searched.best) else None
    if not mends(first):
        return None
    solution = Solution.empty(problem)
    solution.optima.add(first.values)
    least = plain.best.log_likelihood - margin(plain.best)
    for each in plain.optima.fits:
        has_effort = solution.optima.likelihood.spent < solution.effort(_REFITS)
        if has_effort and each.log_likelihood >= least:
            solution.optima.add(each.values)
    return solution


def least_rotated(fits: list[Fit], problem: Problem) -> list[Fit]:
    """Of fits that tie, those that need little more rotation than any. Pulses are nearly right."""
    sizes = {each: np.abs(each.values.get(ROTATIONS, 0)).max() for each in fits}
    slow = [each for each in fits if not problem.has_slower_alias(each.values)]
    least = min(map(sizes.__getitem__, slow or fits))
    return [each for each in fits if sizes[each] <= least + _SEEN]


def _anew(values: Values) -> Start:
    return Start(
        {name: values[name] for name in (TERMS, SIGNAL_OFFSET, SIGNAL_SCALE) if name in values}
    )


@attrs.frozen(eq=False, slots=False)
class _Selection:
    """Chooses rotations from the expansion of a model that has them all, at 0."""

    plain: Fit
    parameters: Parameters
    expansion: Expansion
    rotations: tuple[Rotation, ...]

    def chosen(self, readout_first: bool) -> tuple[Rotation, ...]:
        """Of two that cannot both be fitted, the one at the end that comes first is taken."""
        every = zip(self.parameters.indices(ROTATIONS).tolist(), self.rotations, strict=True)
        ranked = sorted(every, key=lambda pair: pair[1].is_at_readout != readout_first)
        seen = [c for c, _ in ranked if self._information[c, c] > _SEEN**-2]
        taken: list[int] = []
        axes = {column: rotation.axis for column, rotation in ranked}
        for column in seen:
            wider = [*taken, column]
            is_phase = axes[column] == Z or self._covariance(wider)[-1, -1] > _SEEN**2
            if is_phase and self._is_seen(wider) and self._inflation(wider) <= _MOST_INFLATION:
                taken.append(column)
        for column in seen:
            if column not in taken and self._is_needed(column, taken):
                taken.append(column)
        return tuple(rotation for column, rotation in ranked if column in taken)

    @functools.cached_property
    def _information(self) -> np.ndarray:
        """Less by any scatter beyond shot noise, as long as the fit is near the data."""
        is_near = self.plain.unexplained < NEARLY_NONE
        return self.expansion.information / (self.plain.goodness.variance_factor if is_near else 1)

    def _columns(self, rotations: Sequence[int]) -> np.ndarray:
        every = np.arange(len(self.parameters))
        return np.r_[np.delete(every, self.parameters.indices(ROTATIONS)), rotations].astype(int)

    def _covariance(
        self, rotations: Sequence[int], held: Sequence[int] | np.ndarray = ()
    ) -> np.ndarray:
        """Of all other parameters, and then of these rotations."""
        columns = self._columns(rotations)
        columns = columns[~np.isin(columns, held)]
        prior = np.diag(self.parameters.prior_information[columns])
        return inverted(self._information[np.ix_(columns, columns)] + prior)

    def _inflation(self, rotations: Sequence[int]) -> float:
        """The most that they widen the standard error of any sum of terms."""
        block = np.ix_(*(self.parameters.indices(TERMS),) * 2)
        after, before = self._covariance(rotations)[block], self._covariance([])[block]
        scales = np.outer(*(before.diagonal() ** -0.5,) * 2)
        return float(scipy.linalg.eigvalsh(after * scales, before * scales).max() ** 0.5)

    def _is_seen(self, rotations: Sequence[int]) -> bool:
        """Whether the data fix the last. A rotation along H is not to be told from the offset."""
        is_fitted = self.parameters.has(OFFSET)
        offset = self.parameters.indices(OFFSET) if is_fitted else np.zeros(0, int)
        return bool(self._covariance(rotations, held=offset)[-1, -1] < _SEEN**2)

    def _is_needed(self, column: int, taken: Sequence[int]) -> bool:
        """By the score test, with the rotations that are already taken left free."""
        columns, covariance = self._columns([*taken, column]), self._covariance([*taken, column])
        score = self.expansion.score[columns] / self.plain.goodness.variance_factor
        # A parameter that presses against its bound cannot follow its score.
        score[: len(columns) - len(taken) - 1] = 0
        estimate, variance = covariance[-1] @ score, covariance[-1, -1]
        statistic = estimate**2 / variance
        return bool(variance < _SEEN**2 and statistic > _NEEDED)
