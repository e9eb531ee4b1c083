"""Maximum likelihood for any model, by damped Fisher scoring."""

from collections.abc import Sequence

import numpy as np

from cirq_hamtest.analysis.dynamics._fit import Fit
from cirq_hamtest.analysis.dynamics._goodness import Goodness
from cirq_hamtest.analysis.dynamics._likelihood import Expansion, Likelihood
from cirq_hamtest.analysis.dynamics._model import Model
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Values
from cirq_hamtest.counts._table import CountsTable

# A fit ends when a step promises less log-likelihood than this: far inside the error bars.
FINE = 0.01
# The same for a fit that only starts the next one: about one standard deviation in all.
ROUGH = 0.5
_MAX_ITERATIONS = 80
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e8


def fit(model: Model, table: CountsTable, start: Values | None = None, gain: float = FINE) -> Fit:
    """Climbs from `start`, which must be near enough that the longest time has not wrapped."""
    return climb(Likelihood(model, table), start or {}, gain)


def climb(
    likelihood: Likelihood,
    start: Values,
    gain: float = FINE,
    *,
    held: Sequence[int] = (),
    steps: int = _MAX_ITERATIONS,
) -> Fit:
    """`fit`, for many starts on the same counts. `held` packed parameters stay at their start."""
    model, parameters = likelihood.model, likelihood.parameters
    ascent = _Climb(likelihood, held)
    vector, expansion = ascent.to_top(parameters.pack(start), gain, steps)
    is_free = ascent.is_free(vector, expansion.score)
    fitted = ascent.rank(expansion, is_free) if model.may_be_unseen else int(is_free.sum())
    goodness = Goodness.of(
        likelihood.marginals, expansion.probabilities, fitted, model.shares_shots
    )
    return Fit(
        parameters=parameters,
        values=parameters.unpack(vector),
        expansion=expansion,
        goodness=goodness,
        shares_shots=model.shares_shots,
    )


def fit_outwards(
    model: Model, table: CountsTable, first_time: float, start: Values | None = None
) -> Fit:
    """Fits the times up to `first_time`, and then up to twice as long, each from the last fit."""
    times = table.settings.times
    reach = max(first_time, times[times > 0].min(initial=times.max()))
    while reach < times.max():
        reached = np.flatnonzero(times <= reach * (1 + 1e-9))
        start = fit(model, table.select(reached), start, ROUGH).values
        reach = max(2 * reach, np.delete(times, reached).min(initial=times.max()))
    return fit(model, table, start)


def goodness_at(model: Model, table: CountsTable, values: Values) -> Goodness:
    """How well values that were fitted to other counts predict these."""
    marginals = model.marginals(table)
    predictions = model.predict(values, marginals, derivatives=False)
    probabilities = [prediction.probabilities for prediction in predictions]
    return Goodness.of(marginals, probabilities, 0, model.shares_shots)


class _Climb:
    """Levenberg-Marquardt steps within the parameters' bounds."""

    def __init__(self, likelihood: Likelihood, held: Sequence[int]) -> None:
        self._likelihood = likelihood
        self._model, self._longest = likelihood.model, likelihood.longest
        parameters = likelihood.parameters
        self._is_held = np.isin(np.arange(len(parameters)), held)
        self._low, self._high = parameters.each("low"), parameters.each("high")
        self._prior = np.diag(parameters.each("spread") ** -2.0)
        self._terms = parameters.indices(TERMS)
        self._damping = _LEAST_DAMPING

    def is_free(self, vector: np.ndarray, score: np.ndarray) -> np.ndarray:
        """False for each parameter that is held, or presses against its bound."""
        presses = (vector <= self._low) & (score < 0) | (vector >= self._high) & (score > 0)
        return ~(presses | self._is_held)

    def rank(self, expansion: Expansion, is_free: np.ndarray) -> int:
        """How many combinations of the free parameters the counts fix better than the prior."""
        spreads = self._prior.diagonal()[is_free] ** -0.5
        scaled = expansion.information()[np.ix_(is_free, is_free)] * np.outer(spreads, spreads)
        return int(np.sum(np.linalg.eigvalsh(scaled) > 1))

    def to_top(self, start: np.ndarray, gain: float, steps: int) -> tuple[np.ndarray, Expansion]:
        vector = np.clip(start, self._low, self._high)
        expansion = self._likelihood.expand(vector)
        for _ in range(steps):
            higher = self._step(vector, expansion, gain)
            if higher is None:
                break
            vector, expansion = higher, self._likelihood.expand(higher)
        return vector, expansion

    def _step(self, vector: np.ndarray, expansion: Expansion, gain: float) -> np.ndarray | None:
        """A higher point, or None if none is worth the step."""
        score, information = expansion.score, self._prior + expansion.information()
        free = self.is_free(vector, score)
        promise = score[free] @ np.linalg.solve(information[np.ix_(free, free)], score[free]) / 2
        if promise < gain:
            return None
        while self._damping < _MOST_DAMPING:
            damped = information + self._damping * np.diag(information.diagonal())
            step = self._bounded_step(vector, score, damped, free)
            # A longer step could land on an alias, which fits every multiple of the first time.
            step /= max(1, 2 * self._longest * self._model.rotation_rate(step[self._terms]))
            trial = np.clip(vector + step, self._low, self._high)
            gained = self._likelihood.value(trial) - expansion.value
            if gained > 0:
                self._damping /= 5
                return trial if gained > gain / 10 else None
            self._damping = max(8 * self._damping, _LEAST_DAMPING)
        return None

    def _bounded_step(
        self, vector: np.ndarray, score: np.ndarray, information: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        """Newton's step. A parameter that would cross its bound stops there, and the rest adapt."""
        step, free = np.zeros(len(vector)), free.copy()
        while free.any():
            pull = score[free] - information[np.ix_(free, ~free)] @ step[~free]
            step[free] = np.linalg.solve(information[np.ix_(free, free)], pull)
            crossing = free & ((vector + step < self._low) | (vector + step > self._high))
            if not crossing.any():
                break
            step[crossing] = (np.clip(vector + step, self._low, self._high) - vector)[crossing]
            free &= ~crossing
        return step
