"""Maximum likelihood for any model, by damped Fisher scoring."""

from collections.abc import Sequence

import numpy as np

from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._likelihood import Expansion, Likelihood
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.fitting._score_test import solved
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import Values

# A fit ends when a step would gain less log-likelihood than this: a seventh of a standard error.
FINE = 0.01
# The same for a fit that only starts the next one: about one standard error in all.
ROUGH = 0.5
# A fit from a fair start takes 3 to 15 steps.
_MAX_STEPS = 80
# The damping is a share of the information's diagonal. At the first the step is Newton's, and at
# the second it is lost in rounding.
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e8
# Marquardt's factors, for a step that gains and one that does not.
_EASING, _STIFFENING = 5, 8
# A step that brings less than this share of the gain that ends a fit is not worth an expansion.
_LEAST_SHARE_OF_GAIN = 0.1
# A step whose gain is within this share of the foreseen one met no bend of the likelihood. The next
# may be so many times as long.
_FORESEEN, _LENGTHENING = 0.1, 3.0


def fit(
    model: Model, observations: Observations, start: Values | None = None, gain: float = FINE
) -> Fit:
    """Maximises from `start`, which must be near enough that the longest time has not wrapped."""
    return maximize(Likelihood.of(model, observations), start or {}, gain)


def maximize(
    likelihood: Likelihood,
    start: Values,
    gain: float = FINE,
    *,
    held: Sequence[int] = (),
    steps: int = _MAX_STEPS,
) -> Fit:
    """`fit`, for many starts on the same counts.

    Args:
        start: Groups that it lacks begin at their own start.
        gain: The fit ends when a step would gain less log-likelihood than this.
        held: Packed parameters that stay at their start.
        steps: The most that are taken.
    """
    optimizer = _LevenbergMarquardt(likelihood, held)
    expansion = optimizer.run(likelihood.parameters.pack(start), gain, steps)
    is_free, observations = optimizer.is_free(expansion), likelihood.observations
    fitted = int(is_free.sum()) if observations.is_designed else optimizer.rank(expansion, is_free)
    goodness = likelihood.goodness_of(expansion.probabilities, fitted)
    # One standard error in all, or a seventh of one in each parameter, is as good as the optimum.
    enough = max(gain, ROUGH, FINE * fitted) * goodness.variance_factor
    return Fit(
        likelihood=likelihood,
        vector=expansion.vector,
        expansion=expansion,
        goodness=goodness,
        is_converged=optimizer.remaining_gain < enough,
    )


class _LevenbergMarquardt:
    """Steps (information + damping diag(information))^-1 score, within the parameters' bounds.

    Attributes:
        remaining_gain: What Newton's step from the last point would gain, to second order.
    """

    def __init__(self, likelihood: Likelihood, held: Sequence[int]) -> None:
        self._likelihood, parameters = likelihood, likelihood.parameters
        self._is_held = np.zeros(len(parameters), bool)
        self._is_held[list(held)] = True
        self._low, self._high = parameters.each("low"), parameters.each("high")
        self._prior = parameters.prior_information
        self._damping = _LEAST_DAMPING
        self._longest_phase = 1.0
        self.remaining_gain = np.inf

    def is_free(self, expansion: Expansion) -> np.ndarray:
        """False for each parameter that is held, or presses against its bound."""
        vector, score = expansion.vector, expansion.score
        presses = (vector <= self._low) & (score < 0) | (vector >= self._high) & (score > 0)
        return ~(presses | self._is_held)

    def rank(self, expansion: Expansion, is_free: np.ndarray) -> int:
        """How many combinations of the free parameters the counts fix better than the prior."""
        spreads = self._prior[is_free] ** -0.5
        scaled = _part(expansion.information, is_free) * np.outer(spreads, spreads)
        return int(np.sum(np.linalg.eigvalsh(scaled) > 1))

    def run(self, start: np.ndarray, gain: float, steps: int) -> Expansion:
        expansion = self._likelihood.expand(np.clip(start, self._low, self._high))
        for steps_left in range(steps, -1, -1):
            free, information = self.is_free(expansion), _plus(expansion.information, self._prior)
            score = expansion.score[free]
            self.remaining_gain = (
                score @ solved(_part(information, free), score) / 2 if len(score) else 0
            )
            if self.remaining_gain < gain or not steps_left:
                break
            better = self._step(expansion, information, free, gain)
            if better is None:
                break
            expansion = self._likelihood.expand(better)
        return expansion

    def _step(
        self, expansion: Expansion, information: np.ndarray, free: np.ndarray, gain: float
    ) -> np.ndarray | None:
        """A more likely point, or None if none is worth the step."""
        likelihood, vector = self._likelihood, expansion.vector
        while self._damping < _MOST_DAMPING:
            damped = _plus(information, self._damping * information.diagonal())
            step = self._bounded_step(vector, expansion.score, damped, free)
            # A step of over a radian could land on an alias, which fits every multiple of a time.
            rate = likelihood.predictor.rotation_rate(vector, step)
            shortening = 2 * likelihood.observations.longest * rate / self._longest_phase
            step /= max(1, shortening)
            trial = np.clip(vector + step, self._low, self._high)
            gained = likelihood.value(trial) - expansion.value
            if shortening > 1 or gained <= 0:
                self._adapt_longest_phase(expansion, trial - vector, gained)
            if gained > 0:
                self._damping /= _EASING
                return trial if gained > _LEAST_SHARE_OF_GAIN * gain else None
            self._damping = max(_STIFFENING * self._damping, _LEAST_DAMPING)
        return None

    def _adapt_longest_phase(self, expansion: Expansion, step: np.ndarray, gained: float) -> None:
        """A scan's long rows may hardly see a step, as when it only tilts a rotation's axis."""
        if self._likelihood.observations.is_designed:
            return
        foreseen = step @ expansion.score - step @ expansion.information @ step / 2
        is_smooth = abs(gained - foreseen) < _FORESEEN * foreseen
        self._longest_phase = _LENGTHENING * self._longest_phase if is_smooth else 1.0

    def _bounded_step(
        self, vector: np.ndarray, score: np.ndarray, information: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        """Newton's step. A parameter that would cross its bound stops there, and the rest adapt."""
        step, free = np.zeros(len(vector)), free.copy()
        while free.any():
            pull = score - step[~free] @ information[~free]
            step[free] = solved(_part(information, free), pull[free])
            crossing = free & ((vector + step < self._low) | (vector + step > self._high))
            if not crossing.any():
                break
            step[crossing] = (np.clip(vector + step, self._low, self._high) - vector)[crossing]
            free &= ~crossing
        return step


def _plus(matrix: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    total = matrix.copy()
    total.flat[:: len(total) + 1] += diagonal
    return total


def _part(matrix: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    return matrix if is_kept.all() else matrix[is_kept].compress(is_kept, axis=1)
