"""A global search: many starts, each continued from the shortest times to all of them."""

import functools
from collections.abc import Iterable

import attrs
import numpy as np

from cirq_hamtest.counts._dataset import Dataset
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._goodness import GOOD_P_VALUE, GROSS_CHI_SQUARE
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._optimizer import ROUGH, maximize
from cirq_hamtest.fitting.multistart import _times
from cirq_hamtest.fitting.multistart._optima import NEARLY_NONE, LocalOptima, margin
from cirq_hamtest.fitting.multistart._space import SearchSpace
from cirq_hamtest.fitting.multistart._starts import Start
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._schedule import OFFSET

# The sizes and the patience here trade time against the chance of missing the best optimum, which
# the search table of `benchmarks.counts` measures.
# A window has at least this many readings of a qubit for each term, and is thinned to the most.
_LEAST_CELLS_PER_TERM, _MOST_CELLS_PER_TERM, _MOST_CELLS = 3, 25, 600
# A start's first window is so short that its uncertainty turns into at most this phase.
_FIRST_PHASE = 2.0
# With fewer times than this, an offset would only trade against the size of H.
_OFFSET_TIMES = 4
# In each window but the last. A start that needs more is in the wrong basin.
_STEPS = 15
# The starts without a better optimum that end a search: for a good fit, a fair one, and any other.
_PATIENCE_GOOD, _PATIENCE_FAIR, _PATIENCE_POOR = 8, 30, 150
_PATIENCE_PER_TERM = 15
# A fit with few outcomes to spare is fair from this p-value on.
_FAIR_P_VALUE = 0.02
# A fit is also fair if so many more starts led to it, and it leaves only this share unexplained.
_CONFIRMATIONS, _UNEXPLAINED = 3, 0.15
# The signs and aliases of a fit that explains little are tried only now and then.
_STARTS_BETWEEN_MOVES = 8
# Calls cost about this share of the last window's work, however few rows they have.
_LEAST_COST = 0.3


@attrs.define(slots=False, eq=False)
class _TimeWindow:
    """The rows up to some time, and the best fit to them so far."""

    model: Model
    table: Dataset
    best: Fit | None = None

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of_scan(self.model, self.table)

    @functools.cached_property
    def times(self) -> np.ndarray:
        return _times.lengths(self.table)

    def passed(self, start: Values, held: tuple[int, ...]) -> Fit | None:
        """The fit from `start`, unless it is hopelessly behind an earlier one."""
        parameters = self.likelihood.parameters
        if parameters.has(OFFSET) and len(self.times) < _OFFSET_TIMES:
            held = (*held, *parameters.indices(OFFSET))
        fitted = maximize(self.likelihood, start, ROUGH, held=held, steps=_STEPS)
        if self.best is None or fitted.log_likelihood > self.best.log_likelihood:
            self.best = fitted
        is_behind = self.best.log_likelihood - fitted.log_likelihood > margin(self.best)
        return None if is_behind else fitted


def windows(table: Dataset, num_terms: int) -> list[Dataset]:
    """Ever more of the table. Each spans twice the times of the last, from the shortest on.

    Long ones are thinned at random, since every other time would bring new aliases.
    """
    settings, lengths = table.settings, _times.lengths(table)
    cells = np.array(list(map(len, table.reads)))
    order = np.random.default_rng(0).permutation(len(table))
    most = max(_MOST_CELLS, _MOST_CELLS_PER_TERM * num_terms)

    def thinned(is_in: np.ndarray, limit: float) -> np.ndarray:
        rows = order[is_in[order]]
        return rows[np.cumsum(cells[rows]) <= limit]

    at_zero = thinned(settings.lengths == 0, most / 4)
    found: list[Dataset] = []
    count = len(lengths)
    while True:
        is_in = (settings.lengths > 0) & (settings.lengths <= lengths[count - 1])
        if found and cells[is_in].sum() < _LEAST_CELLS_PER_TERM * num_terms:
            break
        found.append(table.select(np.sort(np.r_[at_zero, thinned(is_in, most)])))
        if count == 1:
            break
        middle = (lengths[0] + lengths[count - 1]) / 2
        count = min(count - 1, int(np.searchsorted(lengths, middle, side="right")))
    return found[::-1]


class Multistart:
    """Races starts through windows of time, and drops those that fall far behind.

    It is deterministic: its effort is counted in expansions of the likelihood, not in seconds.

    Args:
        tables: From `windows`.

    Attributes:
        optima: Those of the last window.
    """

    def __init__(self, model: Model, tables: list[Dataset], space: SearchSpace) -> None:
        self._windows = [_TimeWindow(model, table) for table in tables[:-1]]
        self._rows = len(tables[-1])
        self.optima = LocalOptima(model, tables[-1], space, ROUGH)
        self._span = float(np.ptp(_times.lengths(tables[-1])))

    @property
    def spent(self) -> float:
        used = [window for window in self._windows if window.best]
        shares = [max(len(window.table) / self._rows, _LEAST_COST) for window in used]
        early = np.dot(shares, [window.likelihood.spent for window in used])
        return self.optima.likelihood.spent + float(early)

    def follow(self, start: Start) -> Fit | None:
        """Continues one start through the windows, to an optimum unless it falls behind."""
        spans = [*(np.ptp(window.times) for window in self._windows), self._span]
        is_short = np.array(spans) <= _FIRST_PHASE / max(start.uncertainty, 1e-300)
        values = start.values
        for window in self._windows[max(is_short.sum() - 1, 0) :]:
            fitted = window.passed(values, start.held)
            if fitted is None:
                return None
            values = fitted.values
        return self.optima.add(values)

    def run(self, starts: Iterable[Start], effort: float, patience: float = 1.0) -> list[Fit]:
        """Follows starts until more seem pointless, or `effort` is spent. Returns the optima."""
        optima, record, waited, confirmations = self.optima, -np.inf, 0, 0
        for number, start in enumerate(starts, 1):
            reached = self.follow(start)
            if self._explains_most() or number % _STARTS_BETWEEN_MOVES == 0:
                optima.explore(min(effort / 4, effort - self.spent))
            merit, noise = optima.merit(optima.best), 2 * optima.best.goodness.variance_factor
            if merit > record + noise:
                record, waited, confirmations = merit, 0, 0
            else:
                waited += 1
                if reached and optima.merit(reached) > record - 5 * noise:
                    confirmations += 1
            if waited >= patience * self._patience(confirmations) or self.spent >= effort:
                break
        return optima.fits

    def _patience(self, confirmations: int) -> int:
        best = self.optima.best
        goodness = best.goodness
        # With few outcomes to spare, a wrong optimum may fit well too.
        is_tested = goodness.cells > 6 * len(best.values[TERMS]) + 20
        # Where the noise is not known, a fit of nothing may leave residuals that look like it.
        is_good = goodness.p_value > GOOD_P_VALUE
        if is_tested and is_good and self.optima.is_alias(best):
            # A slower optimum would be preferred, and may be a time offset away.
            return 2 * _PATIENCE_FAIR
        if is_tested and is_good and (goodness.is_noise_known or self._explains_most()):
            return _PATIENCE_GOOD
        if is_tested and confirmations >= _CONFIRMATIONS and self._unexplained < NEARLY_NONE:
            return _PATIENCE_GOOD
        if is_tested:
            is_confirmed = self._explains_most() and confirmations >= _CONFIRMATIONS
            is_fair = is_confirmed or goodness.reduced_chi_square < GROSS_CHI_SQUARE
        else:
            is_fair = goodness.p_value > _FAIR_P_VALUE
        if is_fair:
            return _PATIENCE_FAIR
        return min(_PATIENCE_POOR, _PATIENCE_FAIR + _PATIENCE_PER_TERM * len(best.values[TERMS]))

    def _explains_most(self) -> bool:
        return self._unexplained < _UNEXPLAINED

    @property
    def _unexplained(self) -> float:
        return self.optima.best.unexplained
