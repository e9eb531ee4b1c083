"""Verdicts from corrected rates. These rest on a normal approximation: measured, not proved.

Decoherence during the evolution only adds violations, so a low rate shows "close". It grows as t
where coherent terms grow as t^2, so "far" needs the rate to outgrow that at a shorter time.
With the violation rate R, the loss L (the rate of any change), and k = tau / short,

    excess = R(tau) - k R(short)                  is 0 for R = a t,
    decay  = (k^2 L(short) - L(tau)) / (k - 1)    is a tau for L = a t + b t^2.
"""

import math
from typing import Any

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.verdicts._deconvolution import CorrectedRate
from cirq_hamtest.analysis.verdicts._findings import Ruling, Verdict, choose
from cirq_hamtest.analysis.verdicts._rates import Question, Rates, crossing
from cirq_hamtest.analysis.verdicts._schedules import NORM_CHECK_SHARE

# Variances from an earlier batch are themselves noisy. A larger margin takes more shots in every
# run, and a smaller one needs a further batch more often.
_PLANNING_MARGIN = 1.25
# Above the smallest float by enough for the quantile functions to stay finite.
_LEAST_ALPHA = 1e-200
# Past this, most shots have an incoherent error, which is too many to subtract to first order.
_MOST_DECAY = 0.5


def _apparent_decay(rates: Rates, tau: Any, short: Any) -> Any:
    """Coherent loss falls short of t^2, and this share of it can pass for linear decay."""
    ratio = tau / short
    return (ratio**2 * rates.cap(short) / rates.cap(tau) - 1) / (ratio - 1)


def two_times(
    rates: Rates, question: Question, times: np.ndarray, step: float | None, least: float
) -> tuple[float, float] | None:
    """The long and the short time that best tell coherent growth from linear, if any do."""
    short = times / 2 if step is None else step * np.floor(times / step / 2 + 1e-9)
    allowed = (short > 0) & (short >= least * (1 - 1e-9))
    times, short = times[allowed], short[allowed]
    ratio = times / short
    far = rates.low(times, question.epsilon) - ratio * rates.high(short, question.epsilon)
    close = rates.high(times, question.tolerance) - ratio * rates.low(short, question.tolerance)
    close += _apparent_decay(rates, times, short) * rates.loss(times, question.epsilon) ** 2
    if not np.any(far > close):
        return None
    best = np.argmax(far - close)
    return float(times[best]), float(short[best])


@attrs.frozen(kw_only=True)
class TwoTimeRates:
    """What a second, shorter time adds.

    Attributes:
        tau: The shorter time.
        excess: The violation rate, less what linear growth from the shorter time predicts.
        decay: The part of the loss that grows linearly: the chance of an incoherent error.
        steady: Whether all noise of the evolution is known to be proportional to its time.
    """

    tau: float
    excess: CorrectedRate
    decay: CorrectedRate
    steady: bool


@attrs.frozen(kw_only=True)
class NoisyEvidence:
    """Corrected rates for one property, in units of the norm bound.

    Attributes:
        rate: Of violations, at time `tau`.
        loss: Of any change at all, at time `tau`.
        shots: At each time.
        visibility: The share of violations that the measurement is sure to show.
        hidden: The largest rate of a basis that was not drawn; 0 if there is only one basis.
        log_choices: The log of the union bound's factor, for a support chosen from these counts.
    """

    rates: Rates
    question: Question
    tau: float
    rate: CorrectedRate
    loss: CorrectedRate
    growth: TwoTimeRates | None
    has_shorter_time: bool
    shots: int
    visibility: float
    hidden: float
    log_choices: float

    @property
    def _alpha(self) -> float:
        return self.question.delta / 2

    @property
    def _selective_alpha(self) -> float:
        return max(self._alpha * math.exp(-self.log_choices), _LEAST_ALPHA)

    @property
    def _decay(self) -> float:
        """An upper limit on the chance of an incoherent error. It stays below 1, to divide by."""
        estimates = [self.loss] if self.growth is None else [self.loss, self.growth.decay]
        return float(np.clip(min(e.mean + e.margin(self._alpha) for e in estimates), 0, 0.99))

    def _least_rate(self, distance: float) -> float:
        return float(self.visibility * (1 - self._decay) * self.rates.low(self.tau, distance))

    def _excess_range(self, short: float, distance: float) -> tuple[float, float]:
        rates, ratio = self.rates, self.tau / short
        low = rates.low(self.tau, distance) - ratio * rates.high(short, distance)
        high = rates.high(self.tau, distance) - ratio * self.visibility * rates.low(short, distance)
        return float(self.visibility * low), float(high)

    def _second_order_noise(self) -> float:
        """Two errors, or an error on top of a coherent term, also grow faster than t."""
        return self._decay * max(self.loss.mean, 0.0)

    def _interval(self, top: float) -> tuple[float, float]:
        ceiling = self.rate.mean + self.rate.margin(self._selective_alpha, self.hidden)
        high = crossing(self._least_rate, max(ceiling, 0.0), top)
        growth = self.growth
        if growth is None:
            return 0.0, high
        floor = growth.excess.mean - growth.excess.margin(self._alpha) - self._second_order_noise()
        low = crossing(lambda d: self._excess_range(growth.tau, d)[1], floor, top)
        if growth.steady:
            ceiling = growth.excess.mean + growth.excess.margin(self._selective_alpha, self.hidden)
            ceiling = max(ceiling + self._second_order_noise(), 0.0) / (1 - self._decay)
            high = min(high, crossing(lambda d: self._excess_range(growth.tau, d)[0], ceiling, top))
        return min(low, high), high

    def ruling(self, top: float) -> Ruling:
        """The verdict, which here follows from the two-sided interval."""
        coherent_loss = self.loss.mean - self.loss.margin(self.question.delta * NORM_CHECK_SHARE)
        if self.growth is not None:
            coherent_loss -= self._decay
        if coherent_loss > self.rates.cap(self.tau) or self._decay > _MOST_DECAY:
            reason = (
                f"{self.loss.mean:.1%} of the shots changed during the evolution. Either the norm "
                "bound is too small, perhaps by 2π, or decay is too fast for this test."
            )
            return Ruling(Verdict.INCONCLUSIVE, (0.0, math.inf), reason)
        low, high = self._interval(top)
        epsilon, tolerance = self.question.epsilon, self.question.tolerance
        verdict = choose(high < epsilon, low > tolerance, low + high < epsilon + tolerance)
        if verdict != Verdict.INCONCLUSIVE:
            return Ruling(verdict, (low, high))
        if self.rate.mean < self._least_rate(epsilon) and self.growth is None:
            reason = "Errors in preparation and readout hide the answer at this number of shots."
            # At two times: 0 and tau.
            return Ruling(verdict, (low, high), reason, 2 * max(self.shots_for_close(), self.shots))
        reason = (
            "The violations cannot be told apart from decay (decoherence) during the evolution."
        )
        if not self.has_shorter_time:
            reason += (
                " That takes a shorter time than the box has: raise epsilon, or use QuenchLearner."
            )
            return Ruling(verdict, (low, high), reason)
        short = self.tau / 2 if self.growth is None else self.growth.tau
        shots = self.shots_for_growth(short)
        if shots is None:
            reason += " More shots are unlikely to help: raise epsilon, or use QuenchLearner."
        # At three times, and with at least twice the shots that failed.
        return Ruling(verdict, (low, high), reason, shots and 3 * max(shots, 2 * self.shots))

    def is_clearly_violated(self) -> bool:
        """Whether the rate alone is past showing "close", whatever the shots."""
        floor = self.rate.mean - self.rate.margin(self._alpha)
        return floor > self._least_rate(self.question.epsilon)

    def shots_for_close(self) -> int:
        """The shots at each time that separate the two sides by their rates alone."""
        far = self._least_rate(self.question.epsilon)
        close = float(self.rates.high(self.tau, self.question.tolerance))
        unseen = -math.log(self._alpha) * self.hidden / len(self.rate.values)
        # The floor limits the plan to 16 times the shots that the whole of `far` would take.
        gap = max(far - close - unseen, far / 4)
        return self._shots(self.rate.shot_variance * self.shots + far, gap, self._selective_alpha)

    def shots_for_growth(self, short: float) -> int | None:
        """The shots at each time that show whether the violations seen are coherent."""
        seen, loss = self.rate.mean - math.sqrt(self.rate.shot_variance), max(self.loss.mean, 0.0)
        if self.growth is None:
            # The other two times are taken to have half the variance of this one.
            ratio = self.tau / short
            variance = (1 - ratio + ratio**2) * self.rate.shot_variance
            decay_variance = (ratio**4 + ratio**2) / (ratio - 1) ** 2 * self.loss.shot_variance
            decay = float(_apparent_decay(self.rates, self.tau, short)) * loss
            distance = crossing(lambda d: float(self.rates.low(self.tau, d)), seen)
        elif not self.growth.steady and self.growth.excess.mean < 0 < seen:
            return None
        else:
            variance, decay_variance = (
                self.growth.excess.shot_variance,
                self.growth.decay.shot_variance,
            )
            decay, distance = max(self.growth.decay.mean, 0.0), 0.0
        far, _ = self._excess_range(short, max(distance, self.question.epsilon))
        close = self._excess_range(short, self.question.tolerance)[1] + decay * loss
        if far <= close:
            return None
        standard_error = math.sqrt(variance) + loss * math.sqrt(decay_variance) / 2
        return self._shots(standard_error**2 * self.shots + far, far - close, self._alpha)

    def _shots(self, variance: float, gap: float, alpha: float) -> int:
        """The sample size of a z-test: N = variance of a shot * ((z_alpha + z_beta) / gap)^2."""
        z = normal_quantile(alpha) + normal_quantile(self._alpha)
        return math.ceil(_PLANNING_MARGIN * variance * (z / gap) ** 2)
