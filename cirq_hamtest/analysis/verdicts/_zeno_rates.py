"""Proved bounds on the violation rate of a Zeno test. docs/methods derives them.

A step is U R U U R U, for the box's pulse U and the reflection R. Times are in units of 1 / norm
bound, and tau is the length of all the pulses of one pass through the steps.
"""

import math
from typing import Any

import attrs
import numpy as np

from cirq_hamtest.analysis.verdicts._rates import Question, Rates
from cirq_hamtest.analysis.verdicts._schedules import plan_independent

PULSES_A_STEP = 4
# The share of delta that the first batch takes. Later ones, which can turn a "far" into a "close",
# take the rest. It adds 5% to the shots at delta = 0.05.
FIRST_SHARE = 0.85

# Strang's error bound as a share of the gap. It adds about 8% to the shots, and at most one run in
# 200 then sees a stray outcome. The reflections of a shot grow as one over its square root.
_STRANG_SHARE = 0.03
# Shots fall as 1 / sin^2(tau), so the total time is least near here. Going on to pi / 2 would save
# an eighth of the shots, for half as many reflections again in each.
_LONGEST = 1.2
# Amplified, the total time is in proportion to tau / sin(tau), which here is 9% above its limit.
# Shorter passes would need more of them.
_LONGEST_AMPLIFIED = 0.7
# The plans that are tried: so many times, and for each, these values of 4 depths * far angle. The
# rate stops rising near 2.3.
_MOST_TIMES = 200
_PHASES = (2.0, 2.35)


@attrs.frozen
class ZenoRates(Rates):
    """At distance d, the forbidden Paulis have an amplitude between

        d sin(tau) - error    and    d tau + error,    with    error = tau pulse^2.

    Attributes:
        pulse: The length of each pulse.
        offset: The most that declared ramps take from it.
        depths: A shot takes a number of Grover steps drawn uniformly from 0 to `depths` - 1.
    """

    pulse: float
    offset: float = 0.0
    depths: int = 1

    longest = np.pi / 2

    def strang_error(self, tau: Any) -> Any:
        return tau * self.pulse**2

    def least_amplitude(self, tau: Any, distance: Any) -> Any:
        acting = tau * (1 - self.offset / self.pulse)
        return np.clip(distance * np.sin(acting) - self.strang_error(tau), 0, 1)

    def most_amplitude(self, tau: Any, distance: Any) -> Any:
        return np.minimum(distance * tau + self.strang_error(tau), 1)

    def low(self, tau: Any, distance: Any) -> Any:
        amplitude = self.least_amplitude(tau, distance)
        if self.depths == 1:
            return amplitude**2
        plateau = 0.5 - 1 / (4 * self.depths * math.sin(math.pi / (2 * self.depths)))
        changed = np.minimum(self._amplified(amplitude), plateau)
        # What Strang's error leaves on the allowed Paulis is amplified too, and is no violation.
        return changed * amplitude**2 / (amplitude**2 + self.strang_error(tau) ** 2)

    def high(self, tau: Any, distance: Any) -> Any:
        amplitude = self.most_amplitude(tau, distance)
        if self.depths == 1:
            return amplitude**2
        return np.where(np.arcsin(amplitude) < self._last_angle, self._amplified(amplitude), 1.0)

    def cap(self, tau: Any) -> Any:
        return np.ones_like(tau)

    def stray(self, tau: float) -> float:
        """The largest rate of allowed Paulis other than the identity, at any distance."""
        return min(float(self.strang_error(tau)) ** 2 * (4 * self.depths**2 - 1) / 3, 1.0)

    @property
    def _last_angle(self) -> float:
        """The mean rate rises with the angle up to here, where it is 1/2."""
        return math.pi / (4 * self.depths)

    def _amplified(self, amplitude: Any) -> Any:
        """The mean of sin^2((2k + 1) angle) over the depths k, up to `_last_angle`."""
        angle = np.minimum(np.arcsin(amplitude), self._last_angle)
        return (1 - np.sinc(4 * self.depths * angle / np.pi) / np.sinc(2 * angle / np.pi)) / 2


@attrs.frozen
class ZenoPlan:
    """So many shots, with so many steps in each pass."""

    rates: ZenoRates
    steps: int
    shots: int

    @property
    def tau(self) -> float:
        return PULSES_A_STEP * self.steps * self.rates.pulse

    @property
    def total_time(self) -> float:
        """A shot of k Grover steps has 2k + 1 passes, and the mean of that is `depths`."""
        return self.shots * self.rates.depths * self.tau


def preferred_pulse(question: Question) -> float:
    return math.sqrt(_STRANG_SHARE * min(question.epsilon - question.tolerance, 1))


def plan_forward(rates: ZenoRates, question: Question, longest: float) -> ZenoPlan | None:
    """The plan of the fewest shots whose pass lasts at most `longest`, if any will do."""
    return _plan(rates, question, _times(rates, _LONGEST, longest))


def plan_amplified(rates: ZenoRates, question: Question, longest: float) -> ZenoPlan | None:
    """The plan of the least total time whose deepest shot lasts at most `longest`."""
    times = _times(rates, _LONGEST_AMPLIFIED, longest)
    forward = _plan(rates, question, times)
    if forward is None:
        return None
    angle = math.asin(rates.least_amplitude(forward.tau, question.epsilon))
    deepest = (longest / forward.tau + 1) / 2
    choices = {int(min(math.ceil(phase / (4 * angle)), deepest)) for phase in _PHASES}
    plans = (
        _plan(attrs.evolve(rates, depths=depths), question, np.array([forward.tau]))
        for depths in sorted(choices - {0, 1})
    )
    return min(filter(None, plans), key=lambda plan: plan.total_time, default=None)


def _times(rates: ZenoRates, preferred: float, longest: float) -> np.ndarray:
    """Whole numbers of steps, up to the preferred time unless one step is longer."""
    step = PULSES_A_STEP * rates.pulse
    most = max(int(preferred / step), 1)
    times = step * np.unique(np.rint(np.geomspace(1, most, _MOST_TIMES)))
    return times[times <= min(longest, rates.longest) * (1 + 1e-9)]


def _plan(rates: ZenoRates, question: Question, times: np.ndarray) -> ZenoPlan | None:
    first = attrs.evolve(question, delta=FIRST_SHARE * question.delta)
    schedule = plan_independent(rates, first, times, lambda shots, _: 0 * shots, 0)
    if schedule is None:
        return None
    return ZenoPlan(rates, round(schedule.tau / (PULSES_A_STEP * rates.pulse)), schedule.shots)
