"""Checks an estimate by undoing it against pulses of other lengths, whatever learned it."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.choi._bell_states import sampled_paulis
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics._allowed_times import CHECK_SHARE, MIN_TIME_RATIO, AllowedTimes
from cirq_hamtest.diagnostics._echo import MIN_TERMS, SETTINGS, Echo, is_saturated
from cirq_hamtest.execution._circuits import BellPairs
from cirq_hamtest.execution._rounds import Rounds

# The long pulse, in units of 1 / norm_bound. An echo's response to a term falls by up to 1 -
# sin(tau) / tau, which is 5% here.
_LONG = 0.55
# The long pulse over the short one. It is no whole number, so that no alias fits both.
_STRETCH = 3.3
# If the shots allow, each term's standard error is epsilon over this. The check's margin of about 4
# standard errors is then a fifth of epsilon.
_RESOLUTION = 20
# The angle by which an error of epsilon in every term rotates the state. Its loss, sin^2(0.5) =
# 0.23, is half of what saturates an echo.
_ANGLE = 0.5
# The share by which the response to a term can differ between two lengths of pulse. It covers 1 -
# sin(tau) / tau up to tau = 1.2, which is twice EchoLearner's longest step.
_RESPONSE = 0.25
# The share of the shots for each of two Bell samples. They only look for saturation and new terms,
# so three quarters are left for the readout, which sets the resolution.
_BELL_SHARE = 0.125
# The full echo over the brief one. It is no whole number, so that no rotation is a full turn in
# both.
_BRIEFER = 7.3
# The chance that a right estimate fails one comparison. It is small beside any usual delta, and
# lowering it tenfold would widen the margin by an eighth.
_SIGNIFICANCE = 1e-4


@attrs.frozen
class EchoCheck:
    """A check that measures the residual of an estimate, by an echo at each length of pulse.

    It fails if an echo saturates, if a residual is significantly beyond its term's error bar, or if
    the residuals at two lengths of pulse disagree.

    Attributes:
        steps: The lengths of pulse, in the box's units.
        time: About how long each full echo evolves, in the box's units.
        bell_shots: The shots of each Bell sample.
        read_shots: The shots of each readout, over all its settings.
    """

    allowed_times: AllowedTimes
    epsilon: float
    steps: tuple[float, ...]
    time: float
    bell_shots: int
    read_shots: int

    @classmethod
    def planned(
        cls,
        allowed_times: AllowedTimes,
        own: Cost,
        epsilon: float,
        most_terms: int | None,
        longest: float,
        is_echo: bool,
    ) -> "EchoCheck | None":
        """Sizes the check for a learner. Returns None if its share of the shots is too small.

        Args:
            own: The learner's cost without checks.
            most_terms: The bound on the number of terms, if the learner has one.
            longest: The longest time that an echo may take.
            is_echo: Whether the learner is itself an echo, and so covers one length of pulse.
        """
        tau = own.min_time * allowed_times.bound
        long = tau if is_echo else allowed_times.apart_from(tau, _LONG)
        other = allowed_times.apart_from(long, long / _STRETCH)
        if other > long / MIN_TIME_RATIO:
            other = allowed_times.apart_from(long, 2 * long)
        steps = tuple(map(allowed_times.time, [other] if is_echo else [long, other]))
        time = max(steps)
        if most_terms:
            time = max(time, min(_ANGLE / epsilon / math.sqrt(max(most_terms, MIN_TERMS)), longest))
        read_share = 1 - 2 * _BELL_SHARE
        # N shots of readout give a standard error of 1 / (time sqrt(2 N)). The floor keeps enough
        # shots in each setting for a normal approximation.
        enough = max((_RESOLUTION / (epsilon * time)) ** 2 / 2 / read_share, 20 * SETTINGS)
        affordable = CHECK_SHARE * min(own.shots, own.total_time / time) / len(steps)
        shots = _checks.significant(min(enough, affordable), 9)
        each = int(read_share * shots / SETTINGS)
        if not each:
            return None
        return cls(allowed_times, epsilon, steps, time, int(_BELL_SHARE * shots), each * SETTINGS)

    def _repetitions(self, step: float) -> tuple[int, int]:
        """The numbers of pulses in the brief echo and in the full one."""
        full = _checks.significant(self.time / step, 9)
        return max(1, round(full / _BRIEFER)), max(1, math.floor(full))

    def cost(self) -> Cost:
        total = Cost()
        for step in self.steps:
            brief, full = self._repetitions(step)
            queries = self.bell_shots * (brief + full) + self.read_shots * full
            shots = 2 * self.bell_shots + self.read_shots
            total += Cost(shots, 2 + SETTINGS, queries, queries * step, step)
        return total

    def run(
        self,
        pairs: BellPairs,
        estimate: Mapping[str, float],
        error_bars: Mapping[str, float],
        rng: np.random.Generator,
    ) -> Rounds[tuple[Echo, Counts] | None]:
        """Returns the echo that the estimate fails, with its Bell samples, if there is one."""
        box, labels = self.allowed_times.box, set(estimate)
        earlier: dict[str, float] = {}
        for step in self.steps:
            # A large error can come full circle in one length of echo, but hardly in two.
            for repetitions in self._repetitions(step):
                echo = Echo(box, pairs, estimate, step, repetitions, self.epsilon)
                sampled = yield from echo.sample(self.bell_shots)
                if is_saturated(sampled):
                    return echo, sampled
            labels.update(sampled_paulis(sampled, len(box.qubits)))
            if not labels:
                continue
            read = sorted(labels)
            residuals, standard_errors = yield from echo.read(read, sampled, self.read_shots, rng)
            margins = normal_quantile(_SIGNIFICANCE / len(read)) * standard_errors
            for label, value, margin in zip(read, residuals, margins, strict=True):
                if abs(value) > error_bars.get(label, self.epsilon) + margin:
                    return echo, sampled
                # Wide error bars can hide ramps, so the two lengths of pulse must also agree. Their
                # difference has sqrt(2) times the standard error of each.
                change = abs(value - earlier.get(label, value))
                if change > math.sqrt(2) * margin + _RESPONSE * abs(value) and not box.min_time:
                    return echo, sampled
            earlier = dict(zip(read, residuals, strict=True))
        return None
