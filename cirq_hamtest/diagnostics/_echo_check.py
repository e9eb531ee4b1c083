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
from cirq_hamtest.diagnostics._clock import CHECK_SHARE, Clock
from cirq_hamtest.diagnostics._echo import SETTINGS, Echo, is_lost
from cirq_hamtest.execution._circuits import BellPairs
from cirq_hamtest.execution._rounds import Rounds

# The long pulse, in units of 1 / norm_bound, and how much shorter the short one is.
_LONG, _STRETCH = 0.55, 3.3
# If it can pay, it measures each term to epsilon over this. Errors of epsilon turn it by this much.
_SHARPNESS, _TURN = 20, 0.5
# The share by which the response to a term can differ between two lengths of pulse.
_RESPONSE = 0.25
# Each of two Bell samples takes this share of the shots, and the first is this much briefer.
_BELL_SHARE, _BRIEFER = 0.125, 7.3
_FALSE_ALARM = 1e-4


@attrs.frozen
class EchoCheck:
    """An echo of about `time` for each length of pulse, with so many shots for each."""

    clock: Clock
    epsilon: float
    steps: tuple[float, ...]
    time: float
    bell_shots: int
    read_shots: int

    @classmethod
    def planned(
        cls,
        clock: Clock,
        own: Cost,
        epsilon: float,
        most_terms: int | None,
        longest: float,
        is_echo: bool,
    ) -> "EchoCheck | None":
        """If the estimate `is_echo`, it already stands for one length of pulse."""
        tau = own.min_time * clock.bound
        long = tau if is_echo else clock.apart_from(tau, _LONG)
        other = clock.apart_from(long, long / _STRETCH)
        if other > long / 1.45:
            other = clock.apart_from(long, 2 * long)
        steps = tuple(map(clock.time, [other] if is_echo else [long, other]))
        time = max(steps)
        if most_terms:
            time = max(time, min(_TURN / epsilon / math.sqrt(max(most_terms, 6)), longest))
        read_share = 1 - 2 * _BELL_SHARE
        enough = max((_SHARPNESS / (epsilon * time)) ** 2 / 2 / read_share, 20 * SETTINGS)
        affordable = CHECK_SHARE * min(own.shots, own.total_time / time) / len(steps)
        shots = _checks.significant(min(enough, affordable), 9)
        each = int(read_share * shots / SETTINGS)
        if not each:
            return None
        return cls(clock, epsilon, steps, time, int(_BELL_SHARE * shots), each * SETTINGS)

    def _repetitions(self, step: float) -> tuple[int, int]:
        """Of the brief echo and of the full one."""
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
        bars: Mapping[str, float],
        rng: np.random.Generator,
    ) -> Rounds[tuple[Echo, Counts] | None]:
        """Returns the echo that the estimate fails, with its Bell samples, if there is one."""
        box, labels = self.clock.box, set(estimate)
        earlier: dict[str, float] = {}
        for step in self.steps:
            # A large error can come full circle in one length of echo, but hardly in two.
            for repetitions in self._repetitions(step):
                echo = Echo(box, pairs, estimate, step, repetitions, self.epsilon)
                sampled = yield from echo.sample(self.bell_shots)
                if is_lost(sampled):
                    return echo, sampled
            labels.update(sampled_paulis(sampled, len(box.qubits)))
            if not labels:
                continue
            read = sorted(labels)
            lacking, deviations = yield from echo.read(read, sampled, self.read_shots, rng)
            margins = normal_quantile(_FALSE_ALARM / len(read)) * deviations
            for label, value, margin in zip(read, lacking, margins, strict=True):
                if abs(value) > bars.get(label, self.epsilon) + margin:
                    return echo, sampled
                # Wide bars can hide ramps, but two lengths of pulse must agree to their own errors.
                change = abs(value - earlier.get(label, value))
                if change > math.sqrt(2) * margin + _RESPONSE * abs(value) and not box.min_time:
                    return echo, sampled
            earlier = dict(zip(read, lacking, strict=True))
        return None
