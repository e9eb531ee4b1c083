"""The local optima of one likelihood."""

from collections.abc import Iterator

import numpy as np

from cirq_hamtest.counts._dataset import Dataset
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._goodness import GOOD_P_VALUE
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._optimizer import FINE, maximize
from cirq_hamtest.fitting.multistart import _moves, _times
from cirq_hamtest.fitting.multistart._space import SearchSpace
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET

# Every even scan has an alias this many times as large as the optimum, so it is not reported.
FAR_ALIAS = 3.0

# The next four trade time against the chance of missing the best optimum, which the search table
# of `benchmarks.counts` measures. Steps before a start may be given up, and in all:
_FIRST_STEPS, _ALL_STEPS = 4, 60
# Moves that are followed though they start far below the best, and in all.
_FOLLOWED_MOVES, _MOST_FOLLOWED_MOVES = 4, 24
_MOST_KEPT = 24
# A fit is as good as real data get if it leaves only this share of their variation.
NEARLY_NONE = 0.1
# A table with more rows has been searched in a thinned copy, which had the same optima.
_MANY_ROWS = 1_000
# A move to this share of the size of H is to a slower optimum.
_SLOWER = 0.5
# An offset costs its phase in log-likelihood, up to about what one idle parameter gains by chance.
_LONG_OFFSET_COST = 3.0
# In log-likelihood: a lead that chance gives less than once in a million.
_LEAST_MARGIN = 15
# In standard errors: a shorter move leads back to the same optimum.
_LEAST_MOVE = 2
# What the counts cannot see is left as it is if it turns by less than this in the longest time.
_LEAST_UNSEEN_PHASE = 0.5


def margin(best: Fit) -> float:
    """How far below `best` a fit may lie, and still win with more counts or a better model."""
    return _LEAST_MARGIN + len(best.values[TERMS]) + best.goodness.shortfall / 2


def separation(fitted: Fit, terms: np.ndarray) -> float:
    """The squared distance of some terms from a fit's, in standard errors of what it sees."""
    seen = fitted.seen_directions
    change = seen @ (seen.T @ (terms - fitted.values[TERMS]))
    return float(change @ fitted.term_information @ change) / fitted.goodness.variance_factor


def offset_of(fitted: Fit) -> float:
    return float(fitted.values[OFFSET][0]) if OFFSET in fitted.values else 0.0


class LocalOptima:
    """Maximises from given starts and from the best one's signs and aliases, and keeps the optima.

    Attributes:
        fits: Distinct optima, by `merit`, the best first.
    """

    def __init__(
        self, model: Model, table: Dataset, space: SearchSpace, gain: float = FINE
    ) -> None:
        self.likelihood = Likelihood.of_scan(model, table)
        self.fits: list[Fit] = []
        self._settings, self._space, self._gain = table.settings, space, gain
        times = _times.lengths(table)
        self._step = _times.grid_step(times)
        # Times that all lie near one have aliases almost as that one alone does.
        self._typical = float(times.mean() if times[0] > np.ptp(times) / 2 else times[0])
        self._longest = float(times[-1])
        self._explored: Fit | None = None

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def merit(self, fitted: Fit) -> float:
        """The log-likelihood, less a little for a long offset, and a margin for a fast alias.

        With the offset, an alias of the grid has a phase to spare, which soaks up any small misfit.
        """
        fastest = np.abs(self._space.rates(fitted.values[TERMS])).max()
        merit = fitted.log_likelihood - min(abs(offset_of(fitted)) * fastest, _LONG_OFFSET_COST)
        if not self.is_alias(fitted):
            return merit
        # As much as chi-square varies by chance, and half of any misfit.
        return merit - np.sqrt(2 * fitted.goodness.cells) - fitted.goodness.shortfall / 2

    def is_alias(self, fitted: Fit) -> bool:
        return self._space.has_slower_alias(fitted.values[TERMS], self._step)

    def add(self, start: Values) -> Fit | None:
        """Maximises from `start`, and gives up if a few steps leave it far below the best."""
        spent = self.likelihood.spent
        fitted = maximize(self.likelihood, start, self._gain, steps=_FIRST_STEPS)
        if self.fits and self.best.log_likelihood - fitted.log_likelihood > 3 * margin(self.best):
            return None
        if self.likelihood.spent - spent > _FIRST_STEPS:
            fitted = maximize(self.likelihood, fitted.values, self._gain, steps=_ALL_STEPS)
        fitted = self._settled(fitted)
        ranked = sorted([*self.fits, fitted], key=self.merit, reverse=True)
        self.fits = []
        for each in ranked:
            if all(separation(kept, each.values[TERMS]) > 1 + 8 * self._gain for kept in self.fits):
                self.fits.append(each)
        del self.fits[_MOST_KEPT:]
        return fitted

    def _settled(self, fitted: Fit) -> Fit:
        """The same fit with 0 for what it cannot see, where a start left arbitrary values."""
        terms, seen = fitted.values[TERMS], fitted.seen_directions
        least = seen @ (seen.T @ terms)
        if np.linalg.norm(terms - least) * self._longest < _LEAST_UNSEEN_PHASE:
            return fitted
        start = {**fitted.values, TERMS: least}
        moved = maximize(self.likelihood, start, self._gain, steps=_FIRST_STEPS)
        is_as_good = moved.log_likelihood > fitted.log_likelihood - 0.1 - self._gain
        return moved if is_as_good else fitted

    def explore(self, effort: float) -> None:
        """Tries the best fit's signs and aliases, and so on while one is better.

        Args:
            effort: About the most expansions of the likelihood to spend.
        """
        limit = self.likelihood.spent + effort
        while self._is_unexplored() and self.likelihood.spent < limit:
            self._explored = self.best
            self.explore_around(self.best, limit - self.likelihood.spent)

    def _is_unexplored(self) -> bool:
        if self._explored is None:
            return True
        return (
            self.merit(self.best) > self.merit(self._explored) + self.best.goodness.variance_factor
        )

    def explore_around(self, centre: Fit, effort: float) -> None:
        """Ranks the moves by their likelihood, and maximises from the best."""
        likelihood, limit = self.likelihood, self.likelihood.spent + effort
        ranked: list[tuple[float, Values]] = []
        for values in self._moves(centre):
            if ranked and likelihood.spent > limit - effort / 2:
                break
            loss = centre.log_likelihood - likelihood.value(likelihood.parameters.pack(values))
            ranked.append((loss, values))
        ranked.sort(key=lambda pair: pair[0])
        # A slower optimum wins a tie, so the many moves of the same size must not crowd it out.
        seen = centre.seen_directions

        def size(values: Values) -> float:
            return float(np.linalg.norm(self._space.rates(seen @ (values[TERMS] @ seen))))

        most = _SLOWER * size(centre.values)
        slower = [move for move in ranked if size(move[1]) < most]
        others = [move for move in ranked if not size(move[1]) < most]
        self._follow_best(slower, margin(centre), limit)
        self._follow_best(others, margin(centre), limit)

    def _follow_best(self, ranked: list[tuple[float, Values]], near: float, limit: float) -> None:
        """From the moves whose loss is below `near`, and from a few more while effort lasts."""
        is_large = self.likelihood.observations.num_rows > _MANY_ROWS
        is_settled = is_large and self.best.unexplained < NEARLY_NONE
        hopeful, followed = 0, 0 if is_settled else _FOLLOWED_MOVES
        for loss, values in ranked[:_MOST_FOLLOWED_MOVES]:
            if loss > near:
                hopeful += 1
                if hopeful > followed or self.likelihood.spent > limit:
                    break
            self.add(values)

    def _moves(self, centre: Fit) -> Iterator[Values]:
        space, terms, group = self._space, centre.values[TERMS], centre.parameters[TERMS]
        if DETUNING_VARIANCE in centre.values:
            yield from space.detuning_moves(centre.values)
        largest = FAR_ALIAS * np.abs(space.rates(terms)).max()
        if centre.goodness.p_value < GOOD_P_VALUE:
            # The shortest time may have wrapped. A far alias of the grid would fit no better.
            largest = max(largest, np.pi / (2 * self._step) if self._step else np.inf)
        typical = max(self._typical + offset_of(centre), self._typical / 2)
        periods = [typical, self._step] if self._step else [typical]
        tried = set()
        for moved in space.moves(terms, self._settings, periods):
            name = (np.round(moved * self._longest, 2) + 0.0).tobytes()
            if (
                name not in tried
                and group.allows(moved)
                and np.abs(space.rates(moved)).max() <= largest
            ):
                tried.add(name)
                known = (centre, *self.fits)
                if all(separation(each, moved) > _LEAST_MOVE**2 for each in known):
                    yield {**centre.values, TERMS: moved}
        if OFFSET in centre.values:
            (reach,) = centre.parameters[OFFSET].each("high")
            size = np.linalg.norm(space.rates(terms))
            if self._step and abs(offset_of(centre)) * size > _LONG_OFFSET_COST:
                # A long offset may only make up the phase of an alias.
                for moved in space.aliases(terms, [self._step]):
                    if np.linalg.norm(space.rates(moved)) < size and group.allows(moved):
                        yield {**centre.values, TERMS: moved, OFFSET: np.zeros(1)}
            yield from _moves.offsets(space.frequencies(terms), centre.values, reach)
