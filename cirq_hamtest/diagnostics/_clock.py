"""The times that a box allows, in units of 1 / norm_bound."""

import math

import attrs

from cirq_hamtest import _checks
from cirq_hamtest.boxes._box import Box
from cirq_hamtest.diagnostics._causes import Cause, explanation

# Checks that run every time take at most this share of a protocol's own shots.
CHECK_SHARE = 0.19
# A check that follows a "far" or an alarm takes at most this many times those shots.
FURTHER_SHARE = 2


@attrs.frozen
class Clock:
    """A box, seen in units of this bound."""

    box: Box
    bound: float

    @property
    def step(self) -> float | None:
        return self.box.time_step and _checks.significant(self.box.time_step * self.bound)

    @property
    def least(self) -> float:
        """The shortest time other than 0; 0 if there is none."""
        least = _checks.significant((self.box.min_time or 0) * self.bound)
        return self.step * max(1, math.ceil(least / self.step - 1e-9)) if self.step else least

    @property
    def offset(self) -> float:
        """The most that declared ramps can take from a pulse: min_time covers two of them."""
        return _checks.significant((self.box.min_time or 0) * self.bound / 2)

    def time(self, tau: float) -> float:
        """In the box's own units."""
        if self.step and self.box.time_step:
            return round(tau / self.step) * self.box.time_step
        return _checks.significant(tau) / self.bound

    def at_most(self, tau: float) -> float:
        """The longest allowed time up to `tau`, or else the shortest."""
        if self.step:
            tau = self.step * math.floor(tau / self.step + 1e-9)
        return max(tau, self.least)

    def apart_from(self, other: float, tau: float) -> float:
        """As `at_most`, sharing no period with `other`: an alias would fit both."""
        tau = self.at_most(tau)
        if not self.step:
            return tau
        steps, fewest = round(tau / self.step), round(self.least / self.step)
        coprime = (
            n for n in range(steps, fewest - 1, -1) if math.gcd(n, round(other / self.step)) == 1
        )
        return self.step * next(coprime, steps)

    def explain(self, causes: tuple[Cause, ...], for_decay: str) -> str:
        return explanation(
            causes,
            self.bound,
            is_cycle=self.box.is_cycle,
            has_min_time=bool(self.box.min_time),
            for_decay=for_decay,
        )
