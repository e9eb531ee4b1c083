"""The local optima of one likelihood."""

import itertools
from collections.abc import Iterator

import numpy as np

from cirq_hamtest.analysis.dynamics._fit import Fit
from cirq_hamtest.analysis.dynamics._fitter import FINE, climb
from cirq_hamtest.analysis.dynamics._likelihood import Likelihood
from cirq_hamtest.analysis.dynamics._model import Model
from cirq_hamtest.analysis.dynamics._nuisances import OFFSET, WANDER
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Values
from cirq_hamtest.analysis.dynamics.search import _moves, _times
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.paulis._labels import to_codes

# An alias this many times as large as the optimum is what any even scan has, and is no rival.
FAR_ALIAS = 3.0
# A fit with a higher p-value leaves no room for a much better one.
GOOD_P_VALUE = 1e-3

_FIRST_STEPS, _ALL_STEPS = 4, 60
_CLIMBED_MOVES, _MOST_CLIMBED_MOVES = 4, 24
_MOST_KEPT = 24
_SLOWER = 0.5
_LONG_OFFSET_COST = 3.0


def scatter(fitted: Fit) -> float:
    """How many times the counts' variance is that of shot noise, if the model is right."""
    return max(fitted.goodness.dispersion, 1.0)


def margin(best: Fit) -> float:
    """How far below `best` a fit may lie, and still win with more counts or a better model."""
    misfit = (scatter(best) - 1) * best.goodness.cells / 2
    return 15 + len(best.values[TERMS]) + misfit / 2


def separation(fitted: Fit, terms: np.ndarray) -> float:
    """The squared distance of some terms from a fit's, in standard deviations of what it sees."""
    seen = fitted.seen_directions
    change = seen @ (seen.T @ (terms - fitted.values[TERMS]))
    return float(change @ fitted.term_information @ change) / scatter(fitted)


def offset_of(fitted: Fit) -> float:
    return float(fitted.values[OFFSET][0]) if OFFSET in fitted.values else 0.0


class Summits:
    """Climbs from given starts and from the best one's signs and aliases, and keeps the optima.

    Attributes:
        fits: Distinct optima, by `height`, the highest first.
    """

    def __init__(self, model: Model, table: CountsTable, gain: float = FINE) -> None:
        self.likelihood = Likelihood(model, table)
        self.fits: list[Fit] = []
        self._settings, self._gain = table.settings, gain
        self._codes = to_codes(self.likelihood.parameters[TERMS].labels, self._settings.num_qubits)
        times = _times.lengths(table)
        self._step = _times.grid_step(times)
        # Times that all lie near one have aliases almost as that one alone does.
        self._typical = float(times.mean() if times[0] > np.ptp(times) / 2 else times[0])
        self._explored: Fit | None = None

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def height(self, fitted: Fit) -> float:
        """The log-likelihood, less a little for a long offset, and a margin for a fast alias.

        With the offset, an alias of the grid has a phase to spare, which soaks up any small misfit.
        """
        fastest = np.abs(fitted.values[TERMS]).max()
        height = fitted.log_likelihood - min(abs(offset_of(fitted)) * fastest, _LONG_OFFSET_COST)
        is_alias = fastest * (self._step or 0) > np.pi / 2
        if not is_alias:
            return height
        # As much as chi-square varies by chance, and half of any misfit.
        cells, excess = fitted.goodness.cells, scatter(fitted) - 1
        return height - np.sqrt(2 * cells) - excess * cells / 4

    def add(self, start: Values) -> Fit | None:
        """Climbs from `start`, and gives up if a few steps leave it far below the best."""
        fitted = climb(self.likelihood, start, self._gain, steps=_FIRST_STEPS)
        if self.fits and self.best.log_likelihood - fitted.log_likelihood > 3 * margin(self.best):
            return None
        fitted = self._settled(climb(self.likelihood, fitted.values, self._gain, steps=_ALL_STEPS))
        ranked = sorted([*self.fits, fitted], key=self.height, reverse=True)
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
        if np.linalg.norm(terms - least) * self.likelihood.longest < 0.5:
            return fitted
        start = {**fitted.values, TERMS: least}
        moved = climb(self.likelihood, start, self._gain, steps=_FIRST_STEPS)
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
        return self.height(self.best) > self.height(self._explored) + scatter(self.best)

    def explore_around(self, centre: Fit, effort: float) -> None:
        """Ranks the moves by their likelihood, and climbs from the best."""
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
        size = _SLOWER * np.linalg.norm(centre.values[TERMS] @ seen)
        slower = [move for move in ranked if np.linalg.norm(move[1][TERMS] @ seen) < size]
        others = [move for move in ranked if np.linalg.norm(move[1][TERMS] @ seen) >= size]
        self._climb_best(slower, margin(centre), limit)
        self._climb_best(others, margin(centre), limit)

    def _climb_best(self, ranked: list[tuple[float, Values]], near: float, limit: float) -> None:
        """From the moves whose loss is below `near`, and from a few more while effort lasts."""
        hopeful = 0
        for loss, values in ranked[:_MOST_CLIMBED_MOVES]:
            if loss > near:
                hopeful += 1
                if hopeful > _CLIMBED_MOVES or self.likelihood.spent > limit:
                    break
            self.add(values)

    def _moves(self, centre: Fit) -> Iterator[Values]:
        if WANDER in centre.values:
            yield from _moves.jump_exchanges(self._codes, centre.values)
        terms = centre.values[TERMS]
        largest = FAR_ALIAS * np.abs(terms).max()
        if centre.goodness.p_value < GOOD_P_VALUE:
            # The shortest time may have wrapped. A far alias of the grid would fit no better.
            largest = max(largest, np.pi / (2 * self._step) if self._step else np.inf)
        typical = max(self._typical + offset_of(centre), self._typical / 2)
        periods = [typical, self._step] if self._step else [typical]
        moves = itertools.chain(
            _moves.sign_changes(self._codes, terms, self._settings),
            _moves.aliases(self._codes, terms, periods),
            _moves.exchanges(self._codes, terms),
        )
        tried = set()
        for moved in moves:
            name = (np.round(moved * self.likelihood.longest, 2) + 0.0).tobytes()
            if name not in tried and np.abs(moved).max() <= largest:
                tried.add(name)
                if separation(centre, moved) > 4:
                    yield {**centre.values, TERMS: moved}
        if OFFSET in centre.values:
            yield from _moves.offsets(self._codes, centre.values, centre.parameters[OFFSET].high)
