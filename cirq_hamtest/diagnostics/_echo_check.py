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
from cirq_hamtest.execution._rounds import Rounds, as_check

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
# That margin lets an error pass that is a little beyond its bar. So a residual that may be past
# this share of its bar, which allows for the echo's lower response, is read again.
_EDGE = 0.9
# It may be past unless it is so many standard errors short, which misses one in 160.
_DOUBT = 2.5
# The second reading takes so many times the shots, for a third of the standard error.
_CLOSER_SHOTS = 9
# Only bars of so many standard errors have an edge that most right estimates stay clear of.
_SHARP = 8
# With narrower bars, terms that all fall short by so many standard errors are read again. That is
# one sound run in 30, and nearly all whose ramps move an estimate by over half of its bar.
_HINT = 2.0
# Journals store the check under this name.
SECOND_READING = "edge"
# Results store this text in `skipped_checks`.
_NEAR_EDGE = "whether an estimate near the edge of its error bar is past it"


@attrs.frozen
class EchoCheck:
    """A check that measures the residual of an estimate, by an echo at each length of pulse.

    It fails if an echo saturates, if a residual is significantly beyond its term's error bar, or if
    the residuals at two lengths of pulse disagree. One that is near the edge of its error bar,
    or hints at ramps, is read again with more shots.

    Attributes:
        steps: The lengths of pulse, in the box's units.
        time: About how long each full echo evolves, in the box's units.
        bell_shots: The shots of each Bell sample.
        read_shots: The shots of each readout, over all its settings.
        own_step: The learner's own length of pulse.
    """

    allowed_times: AllowedTimes
    epsilon: float
    steps: tuple[float, ...]
    time: float
    bell_shots: int
    read_shots: int
    own_step: float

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
        bell_shots = int(_BELL_SHARE * shots)
        return cls(allowed_times, epsilon, steps, time, bell_shots, each * SETTINGS, own.min_time)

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
        doubtful: list[tuple[Echo, Counts, _Reading]] = []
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
            terms = np.array([estimate.get(label, 0.0) for label in read])
            bars = np.array([error_bars.get(label, self.epsilon) for label in read])
            reading = _Reading(read, terms, bars, residuals, standard_errors)
            is_shorter = step < self.own_step and not box.min_time
            if reading.is_near_edge or (is_shorter and reading.hints_at_ramps):
                doubtful.append((echo, sampled, reading))
        return (yield from as_check(SECOND_READING, _NEAR_EDGE, self._read_again(doubtful, rng)))

    def _read_again(
        self, doubtful: list[tuple[Echo, Counts, "_Reading"]], rng: np.random.Generator
    ) -> Rounds[tuple[Echo, Counts] | None]:
        for echo, sampled, first in doubtful:
            second = yield from self._read_closer(echo, sampled, first, rng)
            if first.is_near_edge:
                has_failed = second.is_near_edge
            else:
                # The estimate's own error is the same at both lengths of pulse, and ramps are not.
                repetitions = self._repetitions(self.own_step)[1]
                own = attrs.evolve(echo, step=self.own_step, repetitions=repetitions)
                has_failed = second.is_short_of(
                    (yield from self._read_closer(own, sampled, first, rng))
                )
            if has_failed:
                return echo, sampled
        return None

    def _read_closer(
        self, echo: Echo, sampled: Counts, first: "_Reading", rng: np.random.Generator
    ) -> Rounds["_Reading"]:
        shots = _CLOSER_SHOTS * self.read_shots
        residuals, standard_errors = yield from echo.read(first.labels, sampled, shots, rng)
        return attrs.evolve(first, residuals=residuals, standard_errors=standard_errors)


@attrs.frozen(eq=False)
class _Reading:
    """The residual of each term at one length of pulse. The arrays have the shape (labels,)."""

    labels: list[str]
    estimates: np.ndarray
    bars: np.ndarray
    residuals: np.ndarray
    standard_errors: np.ndarray

    @property
    def _is_sharp(self) -> np.ndarray:
        return self.bars > _SHARP * self.standard_errors

    @property
    def is_near_edge(self) -> bool:
        reach = np.abs(self.residuals) + _DOUBT * self.standard_errors
        return bool(np.any(self._is_sharp & (reach > _EDGE * self.bars)))

    @property
    def hints_at_ramps(self) -> bool:
        return not self._is_sharp.any() and self._shortfall > _HINT * self._along(
            self.standard_errors
        )

    def is_short_of(self, other: "_Reading") -> bool:
        """Whether the terms are smaller here than in the other reading."""
        error = self._along(np.hypot(self.standard_errors, other.standard_errors))
        margin = normal_quantile(_SIGNIFICANCE) * error + _RESPONSE * abs(self._shortfall)
        return self._shortfall - other._shortfall > margin

    @property
    def _shortfall(self) -> float:
        """Ramps shrink all terms alike. This is that part of the residual, times H's l2 norm."""
        return float(-self.residuals @ self.estimates)

    def _along(self, errors: np.ndarray) -> float:
        """What independent errors of the terms add up to in `_shortfall`."""
        return float(np.linalg.norm(errors * self.estimates))
